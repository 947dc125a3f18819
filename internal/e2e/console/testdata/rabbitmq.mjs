// A vendor from the catalog: a RabbitMQ login that is in use.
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
  label,
  sees,
  signIn,
  step,
} from "./harness.mjs";
import { inspect } from "./looks.mjs";
import { runShown, same, twin } from "./twin.mjs";

await flow(async (page) => {
  const next = async (title) => {
    await button(page, "Next").click();
    await page.getByRole("heading", { name: title }).waitFor();
  };
  for (const call of [api, twin])
    await call("PUT secrets/ops/RABBIT", { data: { username: env.ADMIN } });
  await signIn(page);

  await step("each vendor has fields for its inputs", async () => {
    await go(page, "new");
    await enter(page, { Path: "shop/prod/RABBIT", "Vendor's API key": true });
    await next("How Keyturn rotates it");
    for (const { name, inputs } of (await api("GET vendors")).data) {
      await label(page, "Vendor").selectOption(name);
      const labels = await page.locator("main label").allTextContents();
      assert.deepEqual(labels, ["Vendor", "Address", ...inputs.map((input) => input.label)]);
    }
  });

  await step("the login is taken over, with a handle from the vendor's list", async () => {
    await enter(page, {
      Vendor: "rabbitmq",
      Address: env.MANAGEMENT,
      "Source of Admin username": "secret",
      "Admin username": "ops/RABBIT#username",
      "Admin password": env.ADMIN_PASSWORD,
      Vhost: "/",
      Configure: "^orders$",
      Write: ".*",
      Read: "^orders$",
    });
    await button(page, "Test the connection").click();
    await sees(page, "Making a key was not tried.");
    await inspect(page, "wizard-vendor");
    await next("Today's credential");
    await enter(page, { Username: "shop", Password: "todays-password" });
    await button(page, "List the vendor's keys").click();
    const [keys, handle] = [label(page, "Keys at the vendor"), label(page, "Handle")];
    const chosen = async () => [await keys.inputValue(), await handle.inputValue()];
    assert.deepEqual(await chosen(), ["shop", "shop"]);
    await enter(page, { Username: "nobody" });
    assert.deepEqual(await chosen(), ["", ""]);
    await keys.selectOption(env.ADMIN);
    await enter(page, { Username: "shop" });
    assert.deepEqual(await chosen(), [env.ADMIN, env.ADMIN], "the user's own choice stays");
    await button(page, "Next").click();
    await sees(page.getByRole("alert"), /handle/i);
    await keys.selectOption("shop");
    await inspect(page, "wizard-handle");
    await next("When it rotates");
    await next("Where copies go");
    await next("What will happen");
    await sees(page, "That sets RABBIT_USERNAME, RABBIT_PASSWORD. The user's name changes too");
    await sees(page, "press Rotate now once");
    await inspect(page, "wizard-vendor-review");
    await runShown(page, {
      "admin_password.txt": env.ADMIN_PASSWORD,
      "value.json": '{"username":"shop","password":"todays-password"}',
    });
    await button(page, "Create the rotation").click();
    await sees(page.locator(".facts"), env.MANAGEMENT);
    await same("status/shop/prod/RABBIT");
    assert.equal((await same("credentials/shop/prod/RABBIT"))[0].handle, "shop");
  });

  await step("an untouched form keeps the admin's password, and the login rotates", async () => {
    await button(page, "Edit the strategy").click();
    await button(page, "Test the connection").click();
    await sees(dialog(page), "The test found nothing");
    await confirm(page, "Save");
    await button(page, "Test").click();
    await sees(dialog(page), "Making a key was not tried.");
    await confirm(page, "Close");
    await button(page, "Rotate now").click();
    await confirm(page, "Rotate");
    await sees(label(page, "History"), "v1 → v2");
  });
});
