// What the flows share: a browser that fails on any sign of trouble, and the API beside it.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import https from "node:https";
import { createRequire } from "node:module";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

export const { env } = process;
const { chromium } = createRequire(import.meta.url)(env.PLAYWRIGHT);

// It only ends a flow that would hang, and measures nothing.
const patience = 90_000;

const offline = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/** Runs a flow. An exception in the page, a breach of its policy or an outside request fails it. */
export async function flow(run) {
  const browser = await chromium.launch({ executablePath: env.CHROMIUM, args: offline });
  const context = await browser.newContext({
    viewport: { width: 1200, height: 860 },
    locale: "en-US",
    timezoneId: "UTC",
    permissions: ["clipboard-read", "clipboard-write"],
  });
  context.setDefaultTimeout(patience);
  const [page, troubles] = [await context.newPage(), []];
  page.on("pageerror", (error) => troubles.push(error.stack));
  page.on(
    "console",
    (message) => /Content.Security|Trusted/i.test(message.text()) && troubles.push(message.text()),
  );
  page.on(
    "request",
    (request) => request.url().startsWith(env.CONSOLE) || troubles.push(request.url()),
  );
  try {
    await run(page);
    assert.deepEqual(troubles, []);
  } catch (error) {
    console.error(troubles, await page.locator("body").innerText());
    throw error;
  } finally {
    await browser.close();
  }
}

/** Runs one named part of a flow. A failed test prints the names so far. */
export function step(name, run) {
  console.log(name);
  return run();
}

/** Calls the API as the operator. A string body goes as it is. */
export async function apiText(line, body, server = env.CONSOLE) {
  const [method, route] = line.split(" ");
  const response = await fetch(`${server}v1/${route}`, {
    method,
    headers: { Authorization: `Bearer ${env.TOKEN}`, Connection: "close" },
    body: typeof body === "string" ? body : JSON.stringify(body),
  });
  const answer = await response.text();
  assert.ok(response.ok, `${line}: ${answer}`);
  return answer;
}

export const api = async (...call) => JSON.parse((await apiText(...call)) || "null");

export const audited = async (query) => (await api(`GET audit?${query}`)).data;

export const daysAgo = (days) => new Date(Date.now() - days * 86_400_000).toISOString();

export async function eventually(isTrue) {
  const deadline = Date.now() + patience;
  while (!(await isTrue())) {
    assert.ok(Date.now() < deadline, `waited in vain until ${isTrue}`);
    await sleep(25);
  }
}

/** Serves HTTPS on loopback. The handler gets a JSON body, and returns a status and a body. */
export async function listen(handle) {
  const tls = { cert: readFileSync(env.TLS_CERT), key: readFileSync(env.TLS_KEY) };
  const server = https.createServer(tls, async (request, response) => {
    const [status, body] = await handle(JSON.parse(await text(request)), request.url);
    response.writeHead(status, { Connection: "close" }).end(JSON.stringify(body));
  });
  await once(server.listen(env.PORT, "127.0.0.1").unref(), "listening");
  return `https://127.0.0.1:${env.PORT}`;
}

export const go = (page, route) => page.goto(`${env.CONSOLE}#/${route}`);
/** A button ignores a click while its last action is under way, so this waits for that. */
export const button = (scope, name) =>
  scope
    .getByRole("button", { name, exact: true })
    .and((scope.page?.() ?? scope).locator(":not([aria-busy])"));
export const link = (scope, name) => scope.getByRole("link", { name, exact: true });
export const label = (scope, name) => scope.getByLabel(name, { exact: true });
export const dialog = (page) => page.getByRole("dialog").last();
export const sees = (scope, text) => scope.getByText(text).first().waitFor();
export const hasStatus = (page, status) => sees(page.getByRole("heading", { level: 1 }), status);

/** Presses a dialog's button, and waits for that dialog to close. */
export async function confirm(page, verb) {
  const name = await dialog(page).getAttribute("aria-label");
  await button(dialog(page), verb).click();
  await page.locator(`dialog[aria-label="${name}"]`).waitFor({ state: "detached" });
}

/** Presses a dialog's button, expects an effect to be shown, and agrees to it. */
export async function confirmDespite(page, verb, effect) {
  const name = await dialog(page).getAttribute("aria-label");
  await button(dialog(page), verb).click();
  await sees(label(page, "Before you go ahead"), effect);
  await confirm(page, "Go ahead");
  await page.locator(`dialog[aria-label="${name}"]`).waitFor({ state: "detached" });
}

/** Fills in fields by their labels. True or false is for a checkbox. */
export async function enter(scope, values) {
  for (const [name, value] of Object.entries(values)) {
    const control = label(scope, name);
    if (typeof value === "boolean") await control.setChecked(value);
    else if (await control.evaluate((e) => e.matches("select"))) await control.selectOption(value);
    else await control.fill(value);
  }
}

/** Moves the focus to a control with the Tab key alone. */
export async function tabTo(control) {
  const hasFocus = () => control.evaluate((e) => e === document.activeElement);
  for (let presses = 0; !(await hasFocus()); presses++) {
    assert.ok(presses < 100, `Tab does not reach ${control}`);
    await control.page().keyboard.press("Tab");
  }
}

export async function signIn(page, token = env.TOKEN) {
  if (!page.url().startsWith(env.CONSOLE)) await page.goto(env.CONSOLE);
  await label(page, "Token").fill(token);
  await page.keyboard.press("Enter");
  await button(page, "Sign out").waitFor();
}
