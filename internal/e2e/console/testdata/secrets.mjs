import assert from "node:assert/strict";
import {
  api,
  apiText,
  audited,
  button,
  confirm,
  dialog,
  env,
  eventually,
  flow,
  go,
  hasStatus,
  label,
  link,
  sees,
  signIn,
  step,
  tabTo,
} from "./harness.mjs";

const exact = '{"2":1.0,"1":12345678901234567890123,"data":{"s":"\\u00e9\\",}:"},"e":[1e3,-0]}';
const markup = '<img src=x onerror="alert(1)"> &amp;\n  two  spaces ';

await flow(async (page) => {
  const listed = (names) =>
    eventually(async () => String(await page.locator("td a").allInnerTexts()) === String(names));

  await step("a wrong token is refused, and the right one is kept only by the tab", async () => {
    await page.goto(`${env.CONSOLE}console/`);
    await label(page, "Token").fill("wrong");
    await page.keyboard.press("Enter");
    await sees(page.getByRole("alert"), "the token is not valid");
    await signIn(page);
    await page.reload();
    await sees(page, "Nothing needs you.");
    await link(page, "Secrets").click();
    await sees(page, "No secrets here yet");
    assert.deepEqual(await page.evaluate(() => [localStorage.length, document.cookie]), [0, ""]);
  });

  await step(
    "a new secret's JSON is stored and revealed exactly, and the read is audited",
    async () => {
      await button(page, "New secret").click();
      await label(page, "Path").fill("shop/../exact");
      await label(page, "Value").fill(exact);
      await label(page, "Read it as JSON, and not as text").check();
      await button(page, "Save").click();
      await sees(page.getByRole("alert"), "path: must be");
      await label(page, "Path").fill("shop/prod/exact");
      await confirm(page, "Save");
      await hasStatus(page, "Unscheduled");
      assert.equal((await audited("type=secret.read")).length, 0);
      await button(page, "Reveal").click();
      assert.equal(await dialog(page).locator("pre").textContent(), exact);
      await button(page, "Copy").click();
      await button(page, "Copied").waitFor();
      assert.equal(await page.evaluate(() => navigator.clipboard.readText()), exact);
      await confirm(page, "Close");
      assert.ok(!(await page.content()).includes("1234567890123"));
      assert.equal((await audited("type=secret.read")).length, 1);
      assert.ok((await apiText("GET secrets/shop/prod/exact")).includes(exact));
    },
  );

  const policy = await api("POST rotation/policies", {
    name: "<b>monthly</b>",
    interval: "30d",
    auto_generate: true,
  });
  for (const path of ["shop/prod/KEY", "shop/test/OTHER", "shopping/LIST"]) {
    await api(`PUT secrets/${path}`, { data: markup, options: { rotation_policy_id: policy.id } });
  }

  await step("the list narrows by prefix, status and search", async () => {
    await go(page, "secrets/shop");
    await listed(["KEY", "exact", "OTHER"]);
    await link(page, "shop/prod/").click();
    await listed(["KEY", "exact"]);
    await label(page, "Status").selectOption("unscheduled");
    await page.reload();
    await listed(["exact"]);
    await label(page, "Search").fill("&?#");
    await sees(page, "No secret matches");
    await link(page, "Show all secrets").click();
    await listed(["KEY", "exact", "OTHER", "LIST"]);
  });

  await step("the keyboard alone finds and rotates a secret, and keeps its place", async () => {
    const focused = () => page.evaluate(() => document.activeElement.textContent);
    await page.keyboard.type("/d/key");
    await listed(["KEY"]);
    await tabTo(link(page, "KEY"));
    await page.keyboard.press("Enter");
    await hasStatus(page, "Up to date");
    await tabTo(button(page, "Rotate now"));
    await page.keyboard.press("Enter");
    await page.keyboard.type("3h\n");
    await sees(dialog(page), "Replaces a value that you gave");
    await tabTo(button(page, "Go ahead"));
    await page.keyboard.press("Enter");
    await sees(page, "Grace ends in 3 hours");
    assert.equal(await focused(), "Rotate now");
  });

  await step(
    "the old version can be revealed and rolled back to, and its text stays text",
    async () => {
      await button(page, "Reveal version 1").click();
      assert.equal(await dialog(page).locator("pre").textContent(), markup);
      await page.keyboard.press("Escape");
      await button(page, "Roll back").click();
      await confirm(page, "Roll back");
      await sees(label(page, "History"), "v2 → v3");
      assert.equal((await api("GET secrets/shop/prod/KEY")).data, markup);
    },
  );

  await step("a pause says how many secrets it affects", async () => {
    await button(page, "Pause the policy").click();
    await sees(dialog(page), "Pausing <b>monthly</b> affects 3 secrets.");
    await confirm(page, "Pause 3 secrets");
    await hasStatus(page, "Paused");
    assert.equal((await api("GET status/shopping/LIST")).status, "paused");
    await button(page, "Resume").click();
    await confirm(page, "Resume 3 secrets");
    await hasStatus(page, "Up to date");
  });

  await step(
    "a manual secret asks for its value, and keeps a line end only if told to",
    async () => {
      await go(page, "secrets");
      const pem = "-----BEGIN-----\nabc\n-----END-----\n";
      for (const [pasted, kept, saved] of [
        ["007\n", false, "007"],
        [pem, true, pem],
      ]) {
        await button(page, "Rotate shop/prod/exact").click();
        await label(page, "New value").fill(pasted);
        assert.equal(await label(page, "Keep the line end after the value").isChecked(), kept);
        await confirm(page, "Rotate");
        await eventually(async () => (await api("GET secrets/shop/prod/exact")).data === saved);
      }
    },
  );

  await step("a long list comes a page at a time", async () => {
    await Promise.all(
      Array.from({ length: 101 }, (_, i) => api(`PUT secrets/many/k${100 + i}`, { data: "x" })),
    );
    await go(page, "secrets/many");
    await link(page, "k199").waitFor();
    assert.equal(await link(page, "k200").count(), 0);
    await button(page, "Show more").click();
    await link(page, "k200").waitFor();
  });

  await step("a missing secret and an outage are explained", async () => {
    await go(page, "secret/no/such");
    await sees(page.getByRole("alert"), "no/such");
    await page.context().setOffline(true);
    await link(page, "Policies").click();
    await sees(page.getByRole("alert"), "Keyturn did not answer");
    await page.context().setOffline(false);
    await page.evaluate(() => document.querySelector("[role=alert] button")?.click()); // it may have recovered by itself
    await sees(page, "<b>monthly</b>");
  });

  await step("signing out forgets the token", async () => {
    await button(page, "Sign out").click();
    await label(page, "Token").waitFor();
    assert.equal(await page.evaluate(() => sessionStorage.length), 0);
  });
});
