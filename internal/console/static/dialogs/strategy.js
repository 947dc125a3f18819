// The choice of a strategy, and the fields of the one that is chosen.
import { fill, h } from "../lib/dom.js";
import { checkbox, field, grid, input, select, textarea } from "../lib/form.js";
import { Exact, encode, members } from "../lib/json.js";
import { button, copyButton, notice, problem } from "../lib/parts.js";
import { strategies } from "./strategies.js";

/**
 * @import {Setting, Strategy} from "./strategies.js"
 * @typedef {{element: Child, read: () => unknown}} Control
 */

/**
 * @param {Session} session
 * @param {() => string} path
 * @param {string} [json] The secret's own strategy. Its credentials are masks, which keep them.
 */
export function strategyFields(session, path, json = "null") {
  const stored = members(json);
  const storedType = JSON.parse(stored.get("type") ?? '""');
  const offered = strategies.filter(
    ({ type }) => type !== "aws-iam" || session.me.operator || type === storedType,
  );
  const choice = select(
    [["", "As the policy says"], ...offered.map(({ type, label }) => [type, label])],
    storedType,
  );
  const [about, chosen] = [h("span"), h("div", { class: "stack" })];
  /** @type {Map<string, Control>} What was typed outlives a look at another strategy. */
  const forms = new Map();
  const read = () => forms.get(choice.value)?.read() ?? null;
  const show = () => {
    const strategy = offered.find(({ type }) => type === choice.value);
    if (strategy && !forms.has(strategy.type)) {
      forms.set(
        strategy.type,
        settingsForm(session, path, strategy, strategy.type === storedType ? stored : new Map()),
      );
    }
    fill(
      about,
      strategy?.about ?? "Generated if its policy generates values, and otherwise manual.",
    );
    fill(chosen, forms.get(choice.value)?.element);
  };
  choice.onchange = show;
  show();
  const before = encode(read());
  return {
    element: [field("Strategy", choice, about), chosen],
    /** Gives undefined if nothing was changed. */
    read: () => (encode(read()) === before ? undefined : read()),
  };
}

/** @type {(session: Session, path: () => string, strategy: Strategy, stored: Map<string, string>) => Control} */
function settingsForm(session, path, { type, settings, checks }, stored) {
  const controls = settings.map((setting) => ({
    name: setting.name,
    ...control(setting, stored.get(setting.name)),
  }));
  // A setting that has no field here is sent back as it came.
  const kept = [...stored].map(([name, text]) => [name, new Exact(text, name)]);
  const read = () =>
    Object.fromEntries([...kept, ["type", type], ...controls.map((c) => [c.name, c.read()])]);
  return {
    element: [
      controls.length > 0 && grid(controls.map((c) => c.element)),
      checks && checker(() => session.call("POST check", { path: path(), strategy: read() })),
      type === "webhook" && sampleFunction(),
    ],
    read,
  };
}

/** @type {(setting: Setting, json?: string) => Control} */
function control({ name, label, kind = "text", options, example, hint, required }, json) {
  const value = JSON.parse(json ?? "null") ?? undefined;
  if (kind === "admin") return adminControl(value);
  if (kind === "flag") {
    const box = checkbox(value ?? true);
    return { element: field(label, box, hint), read: () => box.checked };
  }
  const text = kind === "json" ? (json ?? "") : [value ?? []].flat().join(", ");
  const attributes = { placeholder: example, required };
  const line = () =>
    input({
      ...attributes,
      value: text,
      type: kind === "list" ? "text" : kind,
      autocomplete: kind === "password" ? "new-password" : "off",
    });
  const element = options
    ? select(options, text)
    : kind === "json" || kind === "lines"
      ? textarea(text, attributes)
      : line();
  const read = () => {
    const typed = kind === "password" || kind === "lines" ? element.value : element.value.trim();
    if (typed === "") return undefined;
    if (kind === "json") return new Exact(typed, name);
    if (kind === "list")
      return typed
        .split(",")
        .map((item) => item.trim())
        .filter(Boolean);
    return kind === "number" ? Number(typed) : typed;
  };
  return { element: field(label, element, hint), read };
}

/** @type {(admin?: {username?: string, password?: string, secret?: string}) => Control} */
function adminControl(admin = {}) {
  const username = input({ value: admin.username });
  const password = input({ value: admin.password, type: "password", autocomplete: "new-password" });
  const secret = input({ value: admin.secret, placeholder: "db/admin" });
  const read = () => {
    const given = Object.entries({
      username: username.value.trim(),
      password: password.value,
      secret: secret.value.trim(),
    }).filter(([, text]) => text);
    return given.length > 0 ? Object.fromEntries(given) : undefined;
  };
  return {
    element: h(
      "div",
      { class: "grid thirds" },
      field("Admin user", username),
      field("Admin password", password),
      field("Or a secret that holds both", secret),
    ),
    read,
  };
}

/** @param {() => Promise<{ok: boolean, error?: string, warning?: string}>} check */
function checker(check) {
  const result = h("div", { role: "status" });
  const run = async () => {
    fill(result);
    try {
      const { ok, error, warning } = await check();
      fill(
        result,
        ok
          ? notice("good", warning ?? "Keyturn can connect, and has the privileges that it needs.")
          : notice("bad", error),
      );
    } catch (error) {
      fill(result, problem(error));
    }
    result.scrollIntoView({ block: "nearest" });
  };
  return [
    h(
      "div",
      { class: "actions" },
      button("Test the connection", run),
      h("small", {}, "It changes nothing."),
    ),
    result,
  ];
}

function sampleFunction() {
  const element = h("figure", { class: "sample" });
  /** @param {string} code */
  const show = (code) =>
    fill(
      element,
      h(
        "figcaption",
        {},
        h(
          "div",
          {},
          h("strong", {}, "rotator.mjs"),
          h("small", {}, "It runs as it is, on Node 20 or later."),
        ),
        copyButton(code),
      ),
      h("pre", { tabindex: 0, role: "group", "aria-label": "The function" }, code),
    );
  fetch(new URL("rotator.mjs", import.meta.url))
    .then((response) => (response.ok ? response.text() : Promise.reject()))
    .then(show, () => fill(element, notice("bad", "The function did not load. Reload the page.")));
  return element;
}
