import assert from "node:assert/strict";
import { button, confirm, flow, go, hasStatus, label, sees, signIn } from "./harness.mjs";
import { inspect } from "./looks.mjs";

await flow(async (page) => {
  await signIn(page);
  await go(page, "secret/shop/PUT");
  await sees(page.getByRole("alert"), "holds another value");
  assert.equal(await button(page, "Rotate now").count(), 0);
  await inspect(page, "held");
  await button(page, "Enter the right value").click();
  await label(page, "Value").fill("newer");
  await confirm(page, "Save");
  await hasStatus(page, "Unscheduled");

  await go(page, "");
  await button(label(page, "shop/CONFIRM"), "Confirm this value").click();
  await confirm(page, "Confirm");
  await sees(page, "Nothing needs you.");
});
