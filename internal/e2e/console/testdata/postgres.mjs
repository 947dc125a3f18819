// A new user's first rotation, by keyboard alone: a PostgreSQL user that is in use.
import assert from "node:assert/strict";
import {
  api,
  button,
  confirm,
  dialog,
  enter,
  env,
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
import { inspect } from "./looks.mjs";
import { runShown, same } from "./twin.mjs";

const [adminPassword, password] = ["the-admins-password", "todays-password"];

await flow(async (page) => {
  const { keyboard } = page;
  const type = async (values) => {
    for (const [name, text] of Object.entries(values)) {
      await tabTo(label(page, name));
      await keyboard.type(text);
    }
  };
  const press = async (control, key = "Enter") => {
    await tabTo(control);
    await keyboard.press(key);
  };
  const next = async (title) => {
    await press(button(page, "Next"));
    await page.locator(`h2:focus:text-is("${title}")`).waitFor();
  };
  await signIn(page);

  await step("the kind", async () => {
    await press(link(page, "New rotation"));
    await type({ Path: "shop/prod/DB" });
    await press(label(page, "PostgreSQL"), "Space");
    await inspect(page, "wizard-kind");
    await next("How Keyturn rotates it");
  });

  await step("the test fails until the set-up script has run", async () => {
    await type({ Host: "127.0.0.1", Port: env.DB_PORT, Database: "shop", Users: "shop, x'; --" });
    await type({ "Admin user": "keyturn", "Admin password": adminPassword });
    await sees(page, "First replace SECOND_USER, ADMIN_PASSWORD by hand.");
    await sees(page, "The admin's password is never filled in");
    await type({ Users: "shop, shop_b" });
    await press(button(page, "Next"));
    await sees(page.getByRole("alert"), "The test failed");
    await inspect(page, "wizard-settings");
    await press(button(page, "Copy"));
    await button(page, "Copied").waitFor();
    const script = await page.evaluate(() => navigator.clipboard.readText());
    const body = script.replace("ADMIN_PASSWORD", adminPassword);
    assert.ok((await fetch(env.RUN_SQL, { method: "POST", body })).ok);
    await press(button(page, "Test the connection"));
    await sees(page, "The test found nothing that would stop a rotation.");
    await enter(page, { Users: "shop" });
    await next("Today's credential");
    await sees(page, "as a single user has no grace period");
    await press(button(page, "Back"));
    await enter(page, { Users: "shop, shop_b" });
    await next("Today's credential");
  });

  const toReview = async () => {
    await next("When it rotates");
    await next("Where copies go");
    await next("What will happen");
  };
  const backToCredential = async () => {
    for (const title of ["Where copies go", "When it rotates", "Today's credential"]) {
      await press(button(page, "Back"));
      await page.locator(`h2:focus:text-is("${title}")`).waitFor();
    }
  };

  await step(
    "with no credential, it warns of the overwrite, and does not save unasked",
    async () => {
      await press(label(page, "One is in use"), "ArrowDown");
      await toReview();
      await sees(page, "Overwrites a password");
      await press(button(page, "Create the rotation"));
      await page.locator("input:focus:invalid").waitFor();
      await backToCredential();
      assert.deepEqual((await api("GET secrets")).data, []);
    },
  );

  await step("a wrong password is refused where it is typed", async () => {
    await press(label(page, "There is none yet"), "ArrowUp");
    await sees(page, "It works until the grace period of the first rotation ends.");
    await type({ Password: "mistyped" });
    await press(button(page, "Next"));
    const refusal = page.locator(".card > .stack").getByRole("alert");
    assert.match(await refusal.innerText(), /^The target does not accept this credential/);
    await inspect(page, "wizard-refused");
    await label(page, "Password").clear();
    await refusal.waitFor({ state: "detached" });
  });

  await step("today's password is taken over, and the command does the same", async () => {
    assert.equal(await label(page, "Username").inputValue(), "shop");
    await type({ Password: password });
    await inspect(page, "wizard-credential");
    await next("When it rotates");
    await type({ Interval: "14d", "Grace period": "1h", "Wait for consumers": "2h" });
    await sees(page, "in 42 days");
    await inspect(page, "wizard-schedule");
    await next("Where copies go");
    await inspect(page, "wizard-stores");
    await next("What will happen");
    await sees(page, "works for 1h, and for up to 2h more while a consumer holds it. Then Keyturn");
    await sees(page, "That sets DB_USERNAME, DB_PASSWORD. The user's name changes too");
    const value = JSON.stringify({ username: "shop", password });
    await runShown(page, { "admin.password.txt": adminPassword, "value.json": value });
    await inspect(page, "wizard-review");
    await press(button(page, "Create the rotation"));
    await sees(page.locator(".facts"), `127.0.0.1:${env.DB_PORT}`);
    await sees(page.locator(".facts"), "shop, shop_b");
    await sees(page.locator(".facts"), "in 14 days");
    await sees(page, "Every 14d, with 1h of grace, and a wait of up to 2h for consumers");
    await same("status/shop/prod/DB");
    await same("rotation/policies");
  });

  await step("it rotates", async () => {
    await press(button(page, "Rotate now"));
    await sees(dialog(page), "So it may destroy a credential that one still holds.");
    await press(button(dialog(page), "Rotate"));
    await hasStatus(page, "Pending revocation");
    await sees(label(page, "Credentials"), "Retiring");
    await inspect(page, "database");
    await button(page, "Test").click();
    await sees(dialog(page), "The test found nothing");
    assert.doesNotMatch(await dialog(page).innerText(), /Making a key/);
    await confirm(page, "Close");
  });

  await step("the path of a secret that exists is refused", async () => {
    await go(page, "new");
    await enter(page, { Path: "shop/prod/DB", "Generate a random value": true });
    await button(page, "Next").click();
    await sees(page.getByRole("alert"), "There is already a secret at shop/prod/DB");
  });

  await step("a generated secret gets its first value at once", async () => {
    await enter(page, { Path: "shop/prod/SESSION_KEY" });
    await next("How Keyturn rotates it");
    await next("Today's credential");
    await toReview();
    await sees(page, "Keyturn makes the first value at once.");
    await sees(page, "That sets SESSION_KEY.");
    assert.doesNotMatch(await page.locator("main").innerText(), /consumer|name changes|Rotate now/);
    await button(page, "Create the rotation").click();
    await sees(label(page, "History"), "New → v1");
  });
});
