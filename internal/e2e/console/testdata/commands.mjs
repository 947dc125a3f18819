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
} from "./harness.mjs";
import { inspect } from "./looks.mjs";
import { runShown, same } from "./twin.mjs";

const nowhere = `https://127.0.0.1:${env.CLOSED_PORT}`;
const awkward = `-it's $(exit 1) "x" \`y\` <b>`;

await flow(async (page) => {
  /** Opens a dialog, fills it in, runs its command on the twin, and sends it. */
  const both = async (opener, values, verb, { files, look } = {}) => {
    await button(page, opener).click();
    await enter(dialog(page), values);
    await runShown(dialog(page), files);
    if (look) await inspect(page, look);
    await confirm(page, verb);
  };
  await signIn(page);

  await step("a policy", async () => {
    await go(page, "policies");
    await both("New policy", { Name: awkward, Interval: "9d", "Warn before": "2d, 1d" }, "Save", {
      look: "policy-form",
    });
    const edit = { Rotate: "cron", Cron: "0 3 * * 1", "Warn before": "", "Grace period": "1h" };
    await both(`Edit ${awkward}`, edit, "Save");
    const [policy] = await same("rotation/policies");
    assert.deepEqual([policy.name, policy.cron, policy.warn_before], [awkward, "0 3 * * 1", []]);
  });

  await step("a store", async () => {
    await go(page, "stores");
    const bao = {
      Name: "bao",
      Kind: "openbao+kv2",
      "Allowed prefixes": "kv/a/, kv/b/",
      Address: nowhere,
      Namespace: "@team",
      Token: "the-stores-token",
    };
    await both("Connect a store", bao, "Save", {
      files: { "token.txt": bao.Token },
      look: "store-form",
    });
    await both("Edit bao", { "Allowed prefixes": "kv/a/" }, "Save");
    const [store] = await same("stores");
    assert.deepEqual([store.allowed, store.namespace], [["kv/a/"], "@team"]);
    await button(page, "Test bao").click();
    await sees(dialog(page).getByRole("alert"), env.CLOSED_PORT);
    await confirm(page, "Close");
    await button(page, "Connect a store").click();
    await enter(dialog(page), {
      Name: "bao",
      Kind: "yaml",
      "Allowed prefixes": "secret/",
      Folder: env.SCRATCH,
    });
    await button(page, "Save").click();
    await sees(dialog(page), "There is already a store of this name");
    await label(page, "Name").fill("files");
    await runShown(dialog(page));
    await confirm(page, "Save");
    await both("Delete bao", {}, "Delete");
    assert.equal((await same("stores")).length, 1);
  });

  await step("a webhook", async () => {
    await go(page, "webhooks");
    const hook = {
      Name: "alerts",
      URL: `${nowhere}/T0/secret-part`,
      Prefix: "elsewhere",
      "store.failed": true,
    };
    await both("New webhook", hook, "Save", {
      files: { "url.txt": hook.URL },
      look: "webhook-form",
    });
    await sees(dialog(page), "whsec_");
    await confirm(page, "Close");
    assert.equal((await same("webhooks"))[0].filters.path_prefix, "elsewhere");
    await both("Edit alerts", { Prefix: "", Format: "slack", "rotation.due": false }, "Save");
    await both("New secret for alerts", { Overlap: "1h" }, "Replace");
    await confirm(page, "Close");
    const [webhook] = await same("webhooks");
    assert.deepEqual(
      [webhook.filters, webhook.format, webhook.events.length, webhook.overlap_ends],
      [undefined, "slack", 5, true],
    );
    await both("Delete alerts", {}, "Delete");
    assert.deepEqual(await same("webhooks"), []);
  });

  await step("an issuer", async () => {
    await go(page, "access");
    const ci = {
      Name: "ci",
      "Issuer URL": nowhere,
      Audience: "keyturn",
      Claims: "repository_id=1\nref=it's/*",
      Prefixes: "shop/ci",
    };
    await both("Trust an issuer", ci, "Save", { look: "issuer-form" });
    await both("Edit ci", { rotate: true }, "Save");
    assert.deepEqual((await same("issuers"))[0].rules[0].actions, ["read", "rotate"]);
    assert.deepEqual((await api("GET issuers")).data[0].rules[0].claims, {
      repository_id: "1",
      ref: "it's/*",
    });
  });

  await step("a token, and those that were made with it", async () => {
    await both(
      "New token",
      { Name: "lead", admin: true, Prefixes: "/", "Expires in": "9d" },
      "Create",
    );
    const headers = { Authorization: `Bearer ${await dialog(page).locator("pre").textContent()}` };
    await confirm(page, "Close");
    assert.deepEqual((await same("tokens"))[0].prefixes, [""]);
    const body = JSON.stringify({ name: "child", actions: ["read"], prefixes: ["shop"] });
    assert.ok((await fetch(`${env.CONSOLE}v1/tokens`, { method: "POST", headers, body })).ok);
    await button(page, "Revoke lead").waitFor();
    await inspect(page, "access");
    await button(page, "Revoke lead").click();
    await label(page, "Also revoke the 1 token made with it").check();
    await confirm(page, "Revoke");
    assert.deepEqual((await api("GET tokens")).data, []);
    // An id is one server's own, so this command is run in the form's place.
    await button(page, "Delete ci").click();
    await runShown(dialog(page), {}, env.CONSOLE);
    await confirm(page, "Cancel");
    assert.deepEqual((await api("GET issuers")).data, []);
  });

  await step("a secret, its schedule, stores and derived keys", async () => {
    await go(page, "secrets");
    const json = '{"password":"p@ss"}';
    const secret = { Path: "shop/DB", Value: json, "Read it as JSON, and not as text": true };
    await both("New secret", secret, "Save", { files: { "value.json": json } });
    await both("Edit the derived keys", { "Derived keys": `url=x:\${#password|url}` }, "Save");
    await both("Change the schedule", { Interval: "90d" }, "Save");
    await sees(page, "Every 90d");
    await both("Change the schedule", { Interval: "60d" }, "Save");
    assert.deepEqual(
      (await same("rotation/policies")).map((p) => p.interval),
      [null, "60d"],
    );
    await both("Edit the strategy", { Strategy: "manual" }, "Save");
    await button(page, "Edit the stores").click();
    await button(page, "Add files").click();
    await runShown(dialog(page));
    await confirm(page, "Save");
    assert.deepEqual((await same("status/shop/DB")).stores, ["yaml://secret/shop/DB"]);
    assert.equal((await same("secrets/shop/DB")).data.url, "x:p%40ss");
  });

  await step("a rotation and a pause", async () => {
    const files = { "value.json": '{"password":"p@ss","n":2}' };
    const value = {
      "New value": files["value.json"],
      "Read it as JSON, and not as text": true,
      "Grace period": "5m",
    };
    await both("Rotate now", value, "Rotate", { files });
    await sees(page, "Grace ends in 5 minutes");
    assert.equal((await same("secrets/shop/DB")).data.n, 2);
    await both("Pause the policy", {}, "Pause 1 secret");
    assert.equal((await same("status/shop/DB")).status, "paused");
    await both("Resume", {}, "Resume 1 secret");
    await same("rotation/policies");
  });

  await step("a template", async () => {
    await go(page, "secrets");
    const [first, second] = [`a:\${DB#password}\n`, `b:\${DB#url}`];
    await both("New template", { Path: "shop/URL", Template: first }, "Save", {
      files: { "template.txt": first.trimEnd() },
    });
    assert.equal((await same("secrets/shop/URL")).data, "a:p@ss");
    await both("Edit the template", { Template: second }, "Save", {
      files: { "template.txt": second },
    });
    await button(page, "Reveal").click();
    await sees(dialog(page), "b:x:p%40ss");
    await confirm(page, "Close");
    await same("secrets/shop/URL");
  });

  await step("deleting, restoring and purging", async () => {
    await both("Delete", {}, "Delete");
    await button(page, "Restore shop/URL").waitFor();
    await inspect(page, "deleted");
    await both("Restore shop/URL", {}, "Restore");
    assert.equal((await same("secrets")).length, 2);
    await link(page, "All secrets").click();
    await link(page, "URL").click();
    await hasStatus(page, "URL");
    await both("Delete", {}, "Delete");
    await both("Purge shop/URL", {}, "Purge");
    assert.deepEqual([(await same("secrets")).length, await same("secrets?deleted=true")], [1, []]);
    await go(page, "policies");
    await both(`Delete ${awkward}`, {}, "Delete");
    assert.equal((await same("rotation/policies")).length, 1);
  });
});
