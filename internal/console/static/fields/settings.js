// Fields that are made from a description of settings, such as the server gives of a strategy.
import { isReference } from "../lib/command.js";
import { fill, h } from "../lib/dom.js";
import {
  checkbox,
  field,
  fieldset,
  fold,
  grid,
  input,
  itemsOf,
  select,
  textarea,
} from "../lib/form.js";
import { Exact, encode, members } from "../lib/json.js";

/**
 * @param {Setting[]} settings
 * @param {string} [json] What is stored. Its credentials are masks, which keep them.
 * @param {number} [shown] How many are in view. The rest are behind a fold.
 * @returns {Fields<Record<string, any>>}
 */
export function settingsFields(settings, json = "null", shown = settings.length) {
  const stored = members(json);
  const controls = settings.map((setting) => control(setting, stored.get(setting.name)));
  const elements = controls.map(({ element }) => element);
  return {
    element: [
      shown > 0 && grid(elements.slice(0, shown)),
      shown < settings.length && fold("More settings", false, grid(elements.slice(shown))),
    ],
    read: () => Object.fromEntries(settings.map(({ name }, i) => [name, controls[i].read()])),
  };
}

/** @type {(setting: Setting) => boolean} */
const isNeeded = ({ required, role, settings }) =>
  required || role === "credential" || !!settings?.some(isNeeded);

/**
 * How many settings to show: up to the last that is needed, or all if only a few follow it.
 * @type {(settings: Setting[], few: number) => number}
 */
export function inView(settings, few) {
  const needed = settings.findLastIndex(isNeeded) + 1;
  return settings.length - needed > few ? needed : settings.length;
}

/** @type {(setting: Setting, json?: string) => Fields<unknown>} */
function control(setting, json) {
  const value = JSON.parse(json ?? "null") ?? undefined;
  if (setting.control) return setting.control(json);
  if (setting.type === "object") return groupControl(setting, json);
  if (setting.type === "list" && setting.choices) return boxesControl(setting, value);
  if (setting.type !== "boolean") return textControl(setting, value === undefined ? "" : json);
  const usual = setting.default ?? false;
  const box = checkbox(value ?? usual);
  return {
    element: field(setting.label, box, setting.help),
    read: () => (box.checked === usual && !json ? undefined : box.checked),
  };
}

/** @type {(setting: Setting, json?: string) => Fields<unknown>} */
function textControl(setting, json) {
  const { name, label, type, help, choices, required, multiline } = setting;
  const isCredential = setting.role === "credential";
  const text = json ? textOf(setting, json) : "";
  const attributes = { placeholder: setting.example ?? setting.default ?? undefined, required };
  const line = () =>
    input({
      ...attributes,
      value: text,
      type: isCredential ? "password" : type === "integer" ? "number" : "text",
      autocomplete: isCredential ? "new-password" : "off",
    });
  const unset = setting.default || required ? [] : [["", "Default"]];
  const element = choices
    ? select([...unset, ...choices.map((choice) => [choice])], text || String(setting.default))
    : type === "json" || multiline
      ? textarea(text, attributes)
      : line();
  const untouched = element.value;
  const read = () => {
    const typed = isCredential || multiline ? element.value : element.value.trim();
    if (typed === "" || (!json && !required && element.value === untouched)) return undefined;
    // What was not touched goes back exactly: a field drops line breaks, and splits at commas.
    if (element.value === untouched && json) return new Exact(json, name);
    if (type === "json") return multiline && !/^\s*\{/.test(typed) ? typed : new Exact(typed, name);
    if (type === "list")
      return /^\[\s*["{\]]/.test(typed) ? new Exact(typed, name) : itemsOf(typed);
    return type === "integer" ? Number(typed) : typed;
  };
  return { element: field(label, element, help), read };
}

/** @type {(setting: Setting, json: string) => string} */
function textOf({ type, multiline }, json) {
  const value = JSON.parse(json);
  if (typeof value === "string" && (type !== "json" || multiline)) return value;
  const isWords =
    type === "list" && value.every((/** @type {unknown} */ v) => typeof v === "string");
  return isWords ? value.map((/** @type {string} */ item) => item || "/").join(", ") : json;
}

/** @type {(setting: Setting, json?: string) => Fields<unknown>} */
function groupControl({ label, help, settings = [] }, json) {
  const fields = settingsFields(settings, json);
  return {
    element: fieldset(label, help && h("small", {}, help), fields.element),
    read: () => (encode(fields.read()) === "{}" ? undefined : fields.read()),
  };
}

/** @type {(setting: Setting, value?: string[]) => Fields<string[]>} */
function boxesControl({ label, help, choices = [], default: usual }, value) {
  const ticked = value ?? /** @type {string[]} */ (usual ?? []);
  const names = [...new Set([...choices, ...ticked])];
  const boxes = names.map((name) => checkbox(ticked.includes(name)));
  const fields = names.map((name, i) => field(name, boxes[i]));
  return {
    element: fieldset(label, h("small", {}, help), h("div", { class: "boxes" }, fields)),
    read: () => names.filter((_, i) => boxes[i].checked),
  };
}

/**
 * A vendor's credential, which is typed in, or read from a secret, or is the rotating key itself.
 * @type {(setting: Setting, json?: string) => Fields<unknown>}
 */
export function credentialOrReference(setting, json) {
  const value = JSON.parse(json ?? "null");
  const reference = isReference(value) ? value : undefined;
  const typed = textControl(setting, reference ? undefined : json);
  const path = input({
    required: true,
    class: "mono",
    placeholder: "ops/ADMIN",
    value: [reference?.secret, reference?.key].filter(Boolean).join("#"),
  });
  const fromSecret = () => {
    const [secret, key] = path.value.trim().split("#");
    return { secret, key };
  };
  /** @type {Record<string, Fields<unknown>>} */
  const ways = {
    typed,
    secret: {
      element: field(setting.label, path, "A secret's path, or PATH#KEY for one key of it."),
      read: fromSecret,
    },
    self: {
      element: field(setting.label, input({ readonly: true, value: "This secret's own key" })),
      read: () => ({ self: true }),
    },
  };
  const shown = h("div");
  const show = () => fill(shown, ways[way.value].element);
  const way = select(
    [
      ["typed", "Type it in"],
      ["secret", "From a secret"],
      ["self", "The key itself"],
    ],
    reference ? (reference.self ? "self" : "secret") : "typed",
    { "aria-label": `Source of ${setting.label}`, onchange: show },
  );
  show();
  return {
    element: h("div", { class: "sourced" }, shown, way),
    read: () => ways[way.value].read(),
  };
}
