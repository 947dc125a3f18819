import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import {
  api,
  apiText,
  audited,
  button,
  confirm,
  confirmDespite,
  daysAgo,
  dialog,
  enter,
  env,
  eventually,
  flow,
  go,
  hasStatus,
  label,
  sees,
  signIn,
  step,
} from "./harness.mjs";
import { inspect } from "./looks.mjs";

const mask = "***ENCRYPTED***";
const port = Number(env.CLOSED_PORT);
const request = '{"2":1.0,"1":12345678901234567890123}';
const database = { Host: "127.0.0.1", Port: String(port), Database: "shop", Users: "a, b" };
const login = { "Admin user": "root", "Admin password": " pass word " };

// For each strategy: what is typed, and what the API must then hold. None of them is run.
const strategies = {
  generate: [{ Field: "password" }, { field: "password" }],
  manual: [{}, {}],
  external: [
    { URL: `https://127.0.0.1:${port}/`, Request: request },
    { url: `https://127.0.0.1:${port}/` },
  ],
  "aws-iam": [{ User: "deploy" }, { user: "deploy" }],
  mysql: [
    { ...database, "Or a secret that holds both": "db/admin" },
    { port, users: ["a", "b"], admin: { secret: "db/admin" } },
  ],
  redis: [
    { Addresses: `127.0.0.1:${port}`, User: "app", ...login },
    { addresses: [`127.0.0.1:${port}`], user: "app" },
  ],
  postgres: [
    { ...database, ...login },
    { port, database: "shop", admin: { username: "root", password: mask } },
  ],
};

// A strategy is saved only on a value in which it can find its credential.
const values = {
  "aws-iam": { access_key_id: "AKIAIOSFODNN7EXAMPLE", secret_access_key: "first" },
  mysql: { username: "a", password: "first" },
  postgres: { username: "a", password: "first" },
  redis: { username: "app", password: "first" },
};

const isListening = () =>
  new Promise((resolve) => {
    const socket = connect(env.PORT, "127.0.0.1", () => resolve(socket.destroy())).on("error", () =>
      resolve(false),
    );
  });

await flow(async (page) => {
  const edit = async (path) => {
    await go(page, `secret/${path}`);
    await sees(page.getByRole("heading", { level: 1 }), path.split("/").at(-1));
    await button(page, "Edit the strategy").click();
  };
  await api("PUT secrets/db/admin", { data: { username: "root", password: "secret" } });
  await api("PUT secrets/shop/prod/KEY", { data: "first" });
  await signIn(page);

  await step("a schedule shows its next three times, or what is wrong with it", async () => {
    await go(page, "policies");
    await button(page, "New policy").click();
    const preview = label(page, "Next rotations");
    await sees(preview, "in 90 days");
    await label(page, "Interval").fill("1M");
    await sees(preview, "interval:");
    await label(page, "Rotate").selectOption("cron");
    await label(page, "Cron").fill("30 9 1 * *");
    await label(page, "Time zone").fill("Asia/Tokyo");
    await eventually(
      async () => (await preview.getByText(/ 1, \d+, 12:30:00\sAM UTC/).count()) === 3,
    );
    await label(page, "Name").fill("firsts");
    await confirm(page, "Save");
    await sees(page, "30 9 1 * * (Asia/Tokyo)");
    await button(page, "Edit firsts").click();
    await label(page, "Rotate").selectOption("interval");
    await confirm(page, "Save");
    await sees(page, "Every 30d");
    assert.ok((await api("GET rotation/policies")).data[0].grace_is_default);
  });

  for (const [type, [typed, want]] of Object.entries(strategies)) {
    await step(`the strategy ${type} is saved`, async () => {
      await api(`PUT secrets/kinds/${type}`, { data: values[type] ?? { password: "first" } });
      await edit(`kinds/${type}`);
      await label(page, "Strategy").selectOption(type);
      await enter(dialog(page), typed);
      if (type === "generate") await confirmDespite(page, "Save", "Replaces a value that you gave");
      else await confirm(page, "Save");
      const { strategy } = await api(`GET status/kinds/${type}`);
      assert.deepEqual(strategy, { ...strategy, ...want, type });
    });
  }

  await step("a connection is tested, and an edit keeps what it does not touch", async () => {
    await edit("kinds/postgres");
    await button(page, "Test the connection").click();
    await sees(dialog(page).getByRole("alert"), String(port));
    await inspect(page, "strategy");
    await page.getByText("More settings").click();
    await label(page, "End the old credential after grace").uncheck();
    await confirm(page, "Save");
    const { strategy } = await api("GET status/kinds/postgres");
    assert.deepEqual([strategy.revoke_previous, strategy.admin.password], [false, mask]);
    await edit("kinds/external");
    await label(page, "URL").fill(`https://127.0.0.1:${port}/moved`);
    await confirm(page, "Save");
    assert.ok((await apiText("GET status/kinds/external")).includes(request));
  });

  const shared = await api("POST rotation/policies", {
    name: "shared",
    interval: "30d",
    grace_period: "0s",
    max_attempts: 3,
  });
  const options = { rotation_policy_id: shared.id, last_rotated_at: daysAgo(10) };
  for (const name of ["A", "B", "C"])
    await api(`PUT secrets/team/${name}`, {
      data: "first",
      strategy: { type: "generate" },
      options,
    });
  const versions = async () => (await api("GET secrets?prefix=team")).data.map((s) => s.version);

  await step(
    "a policy's edit names the secrets that would rotate, and can be declined",
    async () => {
      await go(page, "policies");
      await button(page, "Edit shared").click();
      await label(page, "Interval").fill("7d");
      await button(page, "Save").click();
      await sees(dialog(page), "team/A, team/B, team/C");
      await inspect(page, "effects");
      await confirm(page, "Go back");
      await confirm(page, "Cancel");
      assert.equal((await api(`GET rotation/policies/${shared.id}`)).interval, "30d");
    },
  );

  await step("one secret's schedule changes that secret alone", async () => {
    await go(page, "secret/team/A");
    await button(page, "Change the schedule").click();
    await sees(dialog(page), "It has 3 secrets");
    assert.equal(await label(page, "Interval").count(), 0);
    await enter(dialog(page), { Policy: "new", Interval: "7d" });
    await button(page, "Save").click();
    await sees(dialog(page), "team/A is due to rotate at once");
    await confirm(page, "Go back");
    await page.locator("dialog [aria-busy]").waitFor({ state: "detached" });
    assert.equal((await api("GET rotation/policies")).data.length, 2);
    await confirmDespite(page, "Save", "Rotates at once");
    await eventually(async () => String(await versions()) === "2,1,1");
    const [own, left] = await Promise.all(
      ["A", "B"].map(async (name) => {
        const { rotation_policy_id } = await api(`GET status/team/${name}`);
        return api(`GET rotation/policies/${rotation_policy_id}`);
      }),
    );
    assert.deepEqual([own.interval, own.max_attempts, left.interval], ["7d", 3, "30d"]);
  });

  await step("a whole policy is rotated", async () => {
    await go(page, "policies");
    await button(page, "Rotate shared").click();
    await confirmDespite(page, "Rotate 2 secrets", "team/B, team/C");
    await eventually(async () => String(await versions()) === "2,2,2");
  });

  await step("a refused strategy keeps the dialog", async () => {
    await edit("shop/prod/KEY");
    await label(page, "Strategy").selectOption("webhook");
    await label(page, "URL").fill(`http://127.0.0.1:${env.PORT}/`);
    await button(page, "Save").click();
    await sees(dialog(page).getByRole("alert"), "url");
  });

  await step("the function that is shown rotates and revokes, and checks signatures", async () => {
    const file = `${env.SCRATCH}/rotator.mjs`;
    await page.getByText("Show a function to start from").click();
    writeFileSync(file, await label(page, "rotator.mjs").textContent());
    await label(page, "URL").fill(`https://127.0.0.1:${env.PORT}/`);
    await page.getByText("About the credential in use").click();
    await label(page, "Handle").fill("by-hand");
    await confirm(page, "Save");
    const SIGNING_SECRET = await label(page, "Signing secret").locator("pre").textContent();
    await confirm(page, "Close");
    const child = spawn("node", [file], {
      env: { ...env, SIGNING_SECRET, HOST: "127.0.0.1" },
      stdio: ["ignore", "ignore", "inherit"],
    });
    process.on("exit", () => child.kill());
    child.unref();
    await eventually(isListening);
    const rotate = async () => {
      await button(page, "Rotate now").click();
      await label(page, "Grace period").fill("0s");
      await confirmDespite(page, "Rotate", "An old credential ends at once");
    };
    for (const change of ["v1 → v2", "v2 → v3"]) {
      await rotate();
      await sees(page, change);
    }
    assert.match((await api("GET secrets/shop/prod/KEY")).data, /^[0-9a-f]{64}$/);
    await eventually(async () =>
      (await audited("type=secret.revoked")).some((record) => record.at_target),
    );

    await button(page, "Edit the strategy").click();
    await label(page, "Signing secret").fill("whsec-another");
    await confirm(page, "Save");
    await rotate();
    await hasStatus(page, "Error");
    await sees(page.getByRole("alert"), "bad signature");
  });
});
