// A strategy's fields and its connection test, made from the server's description of it.
import { withFlags } from "../lib/command.js";
import { fill, h } from "../lib/dom.js";
import { encode } from "../lib/json.js";
import { actions, button, messageOf, notice } from "../lib/parts.js";
import { inView, settingsFields } from "./settings.js";
import { sampleFunction, setupFold } from "./setup.js";
import { handleField, vendorFields } from "./vendor.js";

/**
 * Returns the strategies that the user may choose, those with a target first, and their forms.
 * @param {Session} session
 * @param {() => string} path
 * @param {string} [json] The secret's own strategy.
 */
export async function loadStrategies(session, path, json = "null") {
  /** @type {[{data: Kind[]}, {data: Vendor[]}]} */
  const [all, vendors] = await Promise.all([
    session.call("GET strategies"),
    session.call("GET vendors"),
  ]);
  /** @type {string} */
  const stored = JSON.parse(json)?.type ?? "";
  const kinds = all.data
    .filter(({ name, operator_only }) => !operator_only || session.me.operator || name === stored)
    .sort((a, b) => Number(!a.checks) - Number(!b.checks));
  /** @type {Map<string, StrategyForm>} What was typed outlives a look at another strategy. */
  const forms = new Map();
  /** @param {string} name */
  const form = (name) => {
    const kind = kinds.find((kind) => kind.name === name);
    if (kind && !forms.has(name)) {
      const own = name === stored ? json : undefined;
      const fields = name === "vendor" ? vendorFields(kind, vendors.data, own) : plain(kind, own);
      forms.set(name, strategyForm(session, path, kind, fields, !own));
    }
    return forms.get(name);
  };
  return { kinds, stored, form };
}

/** @type {(kind: Kind, json?: string) => KindFields} */
function plain({ name: type, title, settings }, json) {
  const fields = settingsFields(settings, json, inView(settings, 2));
  // The setting "keys" lists the keys that hold the credential, and can rename each.
  const keys = settings.find(({ name }) => name === "keys")?.settings ?? [];
  return {
    element: fields.element,
    read: () => ({ type, ...fields.read() }),
    flags: () => [["--strategy", type], ...withFlags(settings, encode(fields.read()))],
    title: () => title,
    valueKeys: () => keys.map(({ name }) => JSON.parse(encode(fields.read())).keys?.[name] ?? name),
  };
}

/** @typedef {ReturnType<typeof strategyForm>} StrategyForm */

/**
 * @param {Session} session
 * @param {() => string} path
 * @param {Kind} kind
 * @param {KindFields} fields
 * @param {boolean} isNew
 */
function strategyForm(session, path, kind, fields, isNew) {
  const asked = () => ({ path: path(), strategy: fields.read() });
  const setup = kind.setup && setupFold(kind.setup, fields.read, isNew);
  const check = () => session.call("POST check", asked());
  const test = kind.checks ? connectionTest(check, kind.name) : undefined;
  const oninput = () => {
    setup?.update();
    test?.forget();
  };
  const listKeys = () => session.call("POST vendor-keys", asked());
  return {
    ...fields,
    kind,
    test,
    handle:
      kind.name === "vendor"
        ? handleField(listKeys)
        : kind.name === "webhook"
          ? handleField()
          : undefined,
    element: [
      isNew &&
        kind.settings.some(({ name }) => name === "users") &&
        h(
          "p",
          {},
          "Name two users: the one that is in use, if any, and then a new one. Choose a name and a password for Keyturn's admin too. The script below makes those that are new.",
        ),
      h("div", { class: "stack", oninput }, fields.element),
      setup?.element,
      kind.name === "webhook" && sampleFunction(),
      test?.element,
    ],
  };
}

/**
 * @param {() => Promise<Trial>} check
 * @param {string} strategy
 */
function connectionTest(check, strategy) {
  const result = h("div", { role: "status", class: "stack" });
  let turn = 0;
  /** Resolves to whether a rotation could go through. */
  const run = async () => {
    const mine = ++turn;
    fill(result, h("small", {}, "Testing…"));
    /** @type {Trial} */
    let trial;
    try {
      trial = await check();
    } catch (error) {
      trial = { ok: false, error: messageOf(error) };
    }
    if (mine !== turn) return false; // the settings have changed since
    fill(result, trialNotices(trial, strategy));
    result.scrollIntoView({ block: "nearest" });
    return trial.ok;
  };
  const forget = () => {
    turn++;
    fill(result);
  };
  const element = [
    actions(button("Test the connection", run), h("small", {}, "It changes nothing.")),
    result,
  ];
  return { element, run, forget };
}

/** @type {(trial: Trial, strategy: string) => Child} */
export function trialNotices({ ok, error = "", warning }, strategy) {
  /** @param {string} text */
  const lines = (text) => text.split("\n").map((line) => h("p", {}, line));
  return [
    ok
      ? notice("good", "The test found nothing that would stop a rotation.")
      : notice("bad", [h("strong", {}, "The test failed"), lines(error)]),
    ok &&
      strategy === "vendor" &&
      notice(
        "warn",
        "Making a key was not tried. Only a rotation shows that the admin may make one, and that the settings for new keys are right.",
      ),
    warning && notice("warn", lines(warning)),
  ];
}
