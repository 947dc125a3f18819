import assert from "node:assert/strict";
import {
  api,
  audited,
  button,
  confirm,
  enter,
  flow,
  go,
  hasStatus,
  label,
  link,
  sees,
  signIn,
  step,
} from "./harness.mjs";

const policy = await api("POST rotation/policies", {
  name: "monthly",
  interval: "20d",
  auto_generate: true,
});
for (const path of ["shop/KEY", "shopping/HIDDEN"]) {
  await api(`PUT secrets/${path}`, { data: "first", options: { rotation_policy_id: policy.id } });
}

// For a token with one action on shop: its pages, and its buttons on a secret.
const offers = {
  read: [["Overview", "Secrets"], ["Reveal"]],
  write: [
    ["Overview", "Secrets"],
    ["Delete", "Edit the derived keys"],
  ],
  rotate: [["Overview", "Secrets"], ["Rotate now"]],
  audit: [["Overview", "Secrets", "Audit"], []],
  admin: [
    ["Overview", "Secrets", "Access", "Audit"],
    ["Reveal", "Rotate now", "Delete", "Edit the strategy", "Edit the derived keys"],
  ],
};

const tokenFor = (action) =>
  api("POST tokens", { name: `only-${action}`, actions: [action], prefixes: ["shop"] });

await flow(async (page) => {
  for (const [action, [pages, buttons]] of Object.entries(offers)) {
    await step(`a token that may only ${action}`, async () => {
      await signIn(page, (await tokenFor(action)).token);
      assert.deepEqual(await label(page, "Pages").getByRole("link").allInnerTexts(), pages);
      for (const name of pages) {
        await go(page, name.toLowerCase());
        await page.locator(`[aria-current]:text("${name}")`).waitFor();
        await sees(page.getByRole("table"), name === "Access" ? "only-read" : "KEY");
        assert.equal(await page.getByRole("link", { name: "HIDDEN" }).count(), 0);
      }
      await go(page, "policies");
      await link(page, "Go to the secrets").click();
      await link(page, "KEY").click();
      await label(page, "History").waitFor();
      assert.deepEqual(await page.getByRole("main").getByRole("button").allInnerTexts(), buttons);
      if (action === "admin") {
        await button(page, "Edit the strategy").click();
        await label(page, "Strategy").selectOption("manual");
        await confirm(page, "Save");
        assert.equal((await api("GET status/shop/KEY")).rotation_policy_id, policy.id);
        await go(page, "new/shop");
        await enter(page, { Path: "shop/OWN", Manual: true });
        await button(page, "Next").click();
        await label(page, "Value").fill("first");
        await button(page, "Next").click();
        await sees(page, "It has no schedule");
        await button(page, "Create the rotation").click();
        await hasStatus(page, "Unscheduled");
      }
      await button(page, "Sign out").click();
    });
  }
  assert.deepEqual(await audited("type=access.denied"), []);

  await step("a revoked token is signed out, and told why", async () => {
    const { id, token } = await api("POST tokens", {
      name: "brief",
      actions: ["read"],
      prefixes: [""],
    });
    await signIn(page, token);
    await api(`DELETE tokens/${id}`);
    await go(page, "secrets");
    await sees(page.getByRole("alert"), "revoked");
    await label(page, "Token").waitFor();
  });
});
