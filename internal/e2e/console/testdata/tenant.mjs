import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import {
  api,
  button,
  confirm,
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

const url = await listen((_, path) =>
  path === "/events" ? [200, { ok: true }] : [503, { error: "the vendor is down for maintenance" }],
);
const webhook = await api("POST webhooks", {
  name: "on-call",
  url: `${url}/events`,
  events: ["rotation.failed"],
  filters: { path_prefix: "" },
});
const monthly = await api("POST rotation/policies", {
  name: "monthly",
  interval: "30d",
  grace_period: "7d",
  auto_generate: true,
  max_attempts: 1,
});
const put = (path, age, more) =>
  api(`PUT secrets/${path}`, {
    data: "first",
    options: { rotation_policy_id: monthly.id, last_rotated_at: daysAgo(age) },
    ...more,
  });

const ages = {
  billing: [27, 27, 21, 16, 9],
  search: [28, 23, 21, 13, 4],
  shop: [27, 25, 21, 18, 13],
  support: [24, 21, 16, 11, 6],
};
const names = ["API_TOKEN", "COOKIE_KEY", "JWT_SECRET", "QUEUE_PASSWORD", "SESSION_KEY"];
await Promise.all(
  Object.entries(ages).flatMap(([team, days]) =>
    days.map((age, i) => put(`${team}/prod/${names[i]}`, age)),
  ),
);
await put("billing/prod/BANK_CERT", 33, { strategy: { type: "manual" } });
await put("billing/prod/MAIL_KEY", 19, { strategy: { type: "webhook", url } });
await put("shop/prod/DB_PASSWORD", 12, { stores: ["yaml://secret/env#DB_PASSWORD"] });
await api(`PUT secrets/support/${"long".repeat(40)}`, { data: "first" });
for (const [path, status] of [
  ["billing/prod/MAIL_KEY", "failed"],
  ["shop/prod/DB_PASSWORD", "success"],
]) {
  const { id } = await api("POST rotate", { path });
  await eventually(async () => (await api(`GET rotations/${id}`)).status === status);
}
await eventually(
  async () => (await api(`GET webhooks/${webhook.id}/deliveries?status=success`)).data.length > 0,
);

// Each page, with a text that is there once it has loaded.
const pages = {
  secrets: ["secrets", "SESSION_KEY"],
  overview: ["overview", "Soonest"],
  secret: ["secret/shop/prod/DB_PASSWORD", "Grace ends"],
  policies: ["policies", "Every 30d"],
  webhooks: ["webhooks", "on-call"],
  stores: ["stores", "files"],
  audit: ["audit", "Rotation failed"],
  deliveries: [`webhooks?id=${webhook.id}`, "rotation.failed"],
  failing: ["secret/billing/prod/MAIL_KEY", "Rotation has given up"],
};

await flow(async (page) => {
  await signIn(page);

  await step("the chart counts each day's secrets, and lists the day that is picked", async () => {
    await go(page, "overview");
    await button(page, "Overdue: 1 secret").waitFor();
    await page.getByRole("button", { name: ": 4 secrets" }).click();
    const rows = await page.getByRole("row").allInnerTexts();
    assert.deepEqual(
      rows.slice(1).map((row) => row.endsWith("in 9 days")),
      [true, true, true, true],
    );
  });

  await step("the audit trail narrows by path and event", async () => {
    await go(page, "secret/billing/prod/MAIL_KEY");
    await link(page, "Audit trail").click();
    await sees(page.getByRole("table"), "Secret created");
    await label(page, "Event").selectOption("rotation.failed");
    await eventually(async () => (await page.getByRole("row").count()) === 2);
    await sees(page.getByRole("table"), "down for maintenance");
  });

  await step("a webhook's deliveries are listed, and a test is sent", async () => {
    await go(page, "webhooks");
    await link(page, "Deliveries to on-call").click();
    await sees(page.getByRole("row", { name: "rotation.failed" }), "Success");
    await button(page, "Send a test event").click();
    await sees(page, "The receiver answered 200.");
  });

  await step("a copy that has drifted is found and repaired", async () => {
    const file = `${env.STORE}/${readdirSync(env.STORE, { recursive: true }).find((name) => name.endsWith(".yaml"))}`;
    const { data } = await api("GET secrets/shop/prod/DB_PASSWORD");
    writeFileSync(file, readFileSync(file, "utf8").replace(data, "edited"));
    await go(page, "secret/shop/prod/DB_PASSWORD");
    await button(page, "Compare copies").click();
    await sees(dialog(page), "Differs");
    await confirm(page, "Repair");
    await eventually(() => readFileSync(file, "utf8").includes(data));
  });

  await step("a source is called when it is revealed", async () => {
    await api("PUT secrets/support/LIVE", { source: { url: `${url}/events`, request: {} } });
    await go(page, "secret/support/LIVE");
    await sees(page.locator(".facts"), "source");
    await button(page, "Reveal").click();
    assert.equal(await dialog(page).locator("pre").textContent(), '{"ok":true}');
    await confirm(page, "Close");
  });

  await step("each page is accessible, fits a phone, and follows the dark setting", async () => {
    await page.reload();
    for (const [name, [route, text]] of Object.entries(pages)) {
      await go(page, route);
      await sees(page.locator(".live"), text);
      await inspect(page, name);
    }
    await button(page, "Sign out").click();
    await inspect(page, "sign-in");
  });
});
