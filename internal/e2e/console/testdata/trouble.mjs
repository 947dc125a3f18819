import assert from "node:assert/strict";
import { EventEmitter, once } from "node:events";
import { rmSync, symlinkSync } from "node:fs";
import {
  api,
  audited,
  button,
  confirm,
  confirmDespite,
  daysAgo,
  dialog,
  env,
  eventually,
  flow,
  go,
  label,
  link,
  listen,
  sees,
  signIn,
  step,
} from "./harness.mjs";
import { inspect } from "./looks.mjs";

const vendor = Object.assign(new EventEmitter(), { slow: true, broken: "", keys: 0 });
const url = await listen(async ({ action }) => {
  if (vendor.slow) await once(vendor, "answer");
  if (vendor.broken === action) return [500, { error: `<i>cannot ${action}</i>` }];
  vendor.keys++;
  return [
    200,
    { success: true, newValue: `value-${vendor.keys}`, newHandle: `key-${vendor.keys}` },
  ];
});
const policy = await api("POST rotation/policies", {
  name: "once",
  interval: "30d",
  max_attempts: 1,
  retry_backoff: "1h",
});
await api("PUT secrets/shop/KEY", {
  data: "first",
  strategy: { type: "webhook", url },
  options: { rotation_policy_id: policy.id },
});

const overview = async (page, path = "shop/KEY") => {
  await go(page, "");
  return label(page, path);
};

await flow(async (page) => {
  await signIn(page);

  await step("the list's badge follows a rotation", async () => {
    await go(page, "secrets");
    await button(page, "Rotate shop/KEY").click();
    await confirmDespite(page, "Rotate", "The old credential stays alive");
    await sees(page.getByRole("table"), "Rotating");
    vendor.slow = false;
    vendor.emit("answer");
    await sees(page.getByRole("table"), "Up to date");
  });

  await step(
    "a rotation that has given up promises no next one, and a retry mends it",
    async () => {
      vendor.broken = "rotate";
      await link(page, "KEY").click();
      await button(page, "Rotate now").click();
      await confirm(page, "Rotate");
      await sees(page.locator(".facts"), "None until you act");
      assert.equal(await page.locator(".track .planned").count(), 0);
      await go(page, "secrets");
      await sees(page.getByRole("row", { name: "KEY" }), "None until you act");
      const item = await overview(page);
      await sees(item, "<i>cannot rotate</i>");
      await sees(page, "Nothing falls due");
      vendor.broken = "";
      await button(item, "Retry").click();
      await page.getByText("Rotation has given up").waitFor({ state: "detached" });
      await eventually(async () => (await api("GET status/shop/KEY")).version === 3);
    },
  );

  /** Rotates, and waits until the secret needs a person for this reason. */
  const until = async (kind, body, path = "shop/KEY") => {
    await api("POST rotate", { path, ...body });
    await eventually(async () =>
      (await api(`GET status/${path}`)).attention?.some((item) => item.kind === kind),
    );
    await page.reload();
  };

  await step("a failed rotation can be given up", async () => {
    vendor.broken = "rotate";
    await until("blocked");
    await button(await overview(page), "Cancel").click();
    await confirm(page, "Give up the rotation");
    await go(page, "secret/shop/KEY");
    await sees(label(page, "History"), "cancelled");
    assert.equal((await api("GET status/shop/KEY")).version, 3);
  });

  await step("a failed revocation is told apart, and can be given up", async () => {
    vendor.broken = "revoke";
    await until("revocation_failed", { grace_period: "0s" });
    const failure = page.getByRole("alert").filter({ hasText: "cannot revoke" }).first();
    await button(failure, "Cancel").click();
    await confirm(page, "Give up the revocation");
    await eventually(async () => (await audited("type=revocation.cancelled")).length > 0);
  });

  await step("a credential that was not revoked is never called revoked", async () => {
    await sees(label(page, "Credentials"), "may still work: it has no handle");
    await inspect(page, "credentials");
    await go(page, "audit?type=secret.revoked");
    await sees(page.getByRole("table"), "Version 1 may still work: it has no handle");
    assert.doesNotMatch(await page.getByRole("table").innerText(), /Secret revoked|Success/);
    const item = (await overview(page)).filter({ hasText: "version 1 was never revoked" });
    await button(item, "Mark as ended").click();
    await confirm(page, "I have ended it");
    await item.waitFor({ state: "detached" });
  });

  await step("a consumer that holds an old version is shown, and dismissed", async () => {
    const path = "shop/HELD";
    const { id } = await api("POST rotation/policies", {
      name: "patient",
      interval: "30d",
      grace_period: "1s",
      wait_for_consumers: "1h",
      after_grace: "flag",
      auto_generate: true,
    });
    await api(`PUT secrets/${path}`, { data: "first", options: { rotation_policy_id: id } });
    await api("POST consumers", { name: "<b>worker</b>", holds: { [path]: 1 } });
    await until("held_for_consumers", {}, path);
    await go(page, `secret/${path}`);
    const held = label(page, "Consumers").getByRole("row", { name: "<b>worker</b>" });
    assert.match(await held.innerText(), /v1\s+Stale/);
    await sees(label(page, "Versions"), /^Ends in .* at the latest$/);
    assert.doesNotMatch(await label(page, "Versions").innerText(), /Grace ends/);
    await button(page, "Rotate now").click();
    await sees(dialog(page), "If you enter one, Keyturn waits for no consumer");
    await sees(dialog(page), "That can lock out <b>worker</b>.");
    await inspect(page, "rotate-held");
    await confirm(page, "Cancel");
    await button(await overview(page, path), "See the consumers").click();
    await button(dialog(page), "Dismiss <b>worker</b>").click();
    await confirm(page, "Dismiss");
    await sees(dialog(page), "None is known");
    await confirm(page, "Close");
  });

  await step("the trail names who read, and marks a stale read", async () => {
    const reader = { name: "late-reader", actions: ["read"], prefixes: ["shop"] };
    const headers = { Authorization: `Bearer ${(await api("POST tokens", reader)).token}` };
    await api("POST rotate", { path: "shop/HELD", grace_period: "0s" });
    await eventually(async () => (await api("GET secrets/shop/HELD?version=1")).stale);
    assert.ok((await fetch(`${env.CONSOLE}v1/secrets/shop/HELD?version=1`, { headers })).ok);
    await go(page, "audit?prefix=shop");
    await label(page, "Token's name or id").fill("late-reader");
    await page.keyboard.press("Enter");
    await eventually(async () => (await page.getByRole("row").count()) === 2);
    assert.match(
      await page.getByRole("row").last().innerText(),
      /Stale\s+shop\/HELD\s+late-reader/,
    );
  });

  await step("a store that is behind catches up on a retry", async () => {
    const [path, obstacle] = ["shop/COPIED", `${env.SCRATCH}/app`];
    await api("PUT stores/files", { scheme: "yaml", dir: env.SCRATCH, allowed: ["/"] });
    const options = { rotation_policy_id: policy.id };
    await api(`PUT secrets/${path}`, { data: "first", stores: ["yaml://app/env#KEY"], options });
    await eventually(async () => (await api("POST drift", { path })).data[0].state === "in_sync");
    rmSync(obstacle, { recursive: true });
    symlinkSync("missing", obstacle);
    await api("POST drift", { path, repair: true });
    await eventually(async () => (await api(`GET status/${path}`)).attention);
    const item = await overview(page, path);
    await sees(item, "A store lacks the current value");
    await button(item, "Edit the stores").waitFor();
    rmSync(obstacle);
    await button(item, "Retry").click();
    await item.waitFor({ state: "detached" });
    assert.equal((await api("POST drift", { path })).data[0].state, "in_sync");
  });

  await step("an overdue manual secret is given its value", async () => {
    const options = { rotation_policy_id: policy.id, last_rotated_at: daysAgo(40) };
    await api("PUT secrets/shop/CERT", { data: "first", options });
    await page.reload();
    const item = await overview(page, "shop/CERT");
    await button(item, "Give a new value").click();
    await label(page, "New value").fill("second");
    await confirm(page, "Rotate");
    await item.waitFor({ state: "detached" });
    await eventually(async () => (await api("GET secrets/shop/CERT")).data === "second");
  });
});
