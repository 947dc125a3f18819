// The keyturn command that does what a form does. A secret value is never in it: it names a file.
import { fill, h } from "./dom.js";
import { encode, members } from "./json.js";
import { copyButton, messageOf } from "./parts.js";

const mask = '"***ENCRYPTED***"';

/** @param {Word} word */
function quote(word) {
  if (typeof word !== "string") return word.shell;
  return /^[\w@%+:,./-][\w@%+=:,./-]*$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** @type {(file: string, before?: string) => Word} */
export const fromFile = (file, before = "") => ({ file, shell: quote(before + file) });

/**
 * For a flag that cannot read a file itself.
 * @type {(file: string) => Word}
 */
export const textOfFile = (file) => ({ file, shell: `"$(cat ${quote(file)})"` });

/**
 * @param {string} verb Such as "policy create".
 * @param {string} name What it acts on.
 * @param {(Word[] | false | undefined)[]} flags Each is a flag with its value.
 * @returns {Command}
 */
export function keyturn(verb, name, ...flags) {
  const [start, given] = [["keyturn", ...verb.split(" ")], flags.filter((flag) => !!flag)];
  return name.startsWith("-") ? [start, ...given, ["--", name]] : [[...start, name], ...given];
}

/**
 * Returns a flag for each field of a body. Null gives an empty one, which removes the field.
 * @param {object} body
 * @param {Record<string, string>} names The flags that are not named after their fields.
 * @returns {Word[][]}
 */
export function flagsOf(body, names = {}) {
  return Object.entries(body).flatMap(([field, value]) => {
    const flag = `--${names[field] ?? field.replaceAll("_", "-")}`;
    if (value === undefined) return [];
    if (typeof value === "boolean") return [[value ? flag : `${flag}=false`]];
    const isText = [value].flat().every((item) => typeof item === "string");
    return [[flag, value === null ? "" : isText ? [value].flat().join(",") : encode(value)]];
  });
}

/**
 * Returns --with for each of the settings that has a value.
 * @param {Setting[]} settings
 * @param {string} json
 * @returns {Word[][]}
 */
export function withFlags(settings, json, within = "") {
  return [...members(json)].flatMap(([name, text]) => {
    const [setting, key, value] = [
      settings.find((s) => s.name === name),
      within + name,
      JSON.parse(text),
    ];
    if (!setting) return [];
    if (setting.settings && value) return withFlags(setting.settings, text, `${key}.`);
    if (setting.role === "credential" && value && text !== mask && !isReference(value))
      return [["--with", fromFile(`${key}.txt`, `${key}=@`)]];
    const isPlain =
      setting.type === "list"
        ? value?.length > 0 && value.every(isPlainItem)
        : setting.type !== "json" && typeof value !== "object" && !String(value).startsWith("@");
    return [["--with", isPlain ? `${key}=${value}` : `${key}:=${text}`]];
  });
}

/** @param {unknown} item */
const isPlainItem = (item) => typeof item === "string" && /^\w[\w.:/@-]*$/.test(item);

/**
 * Reports whether a vendor's input says where its credential is, and does not hold it.
 * @param {unknown} value
 */
export const isReference = (value) =>
  value instanceof Object &&
  ("self" in value || "secret" in value) &&
  Object.keys(value).every((key) => ["self", "secret", "key"].includes(key));

/** @type {(value: unknown) => Word[] | undefined} */
export function valueFlag(value) {
  if (value === undefined) return undefined;
  return typeof value === "string"
    ? ["--file", fromFile("value.txt")]
    : ["--as-json", "--file", fromFile("value.json")];
}

/** @param {Command} command */
function spell(command) {
  const parts = command.map((words) => words.map(quote).join(" "));
  return parts.join(parts.join(" ").length > 76 ? " \\\n  " : " ");
}

/**
 * A fold with the commands. Its `update` reads the form again.
 * @param {() => Command[]} read
 */
export function commandFold(read) {
  const content = h("div", { class: "stack" });
  const update = () => {
    if (!element.open) return;
    try {
      const commands = read();
      if (commands.length === 0) return fill(content, h("small", {}, "Nothing has changed yet."));
      const text = commands.map(spell).join("\n");
      const files = commands.flat(2).flatMap((word) => (typeof word === "string" ? [] : word.file));
      const note =
        files.length > 0 &&
        `It holds no secret. First write ${files.join(", ")}, with no line end after a single line.`;
      fill(content, listing("Command", text, note));
    } catch (error) {
      fill(content, h("small", {}, `The form is not ready: ${messageOf(error)}`));
    }
  };
  const element = h("details", { ontoggle: update }, h("summary", {}, "Show the command"), content);
  return { element, update };
}

/**
 * Text to copy.
 * @type {(title: string, text: string, note?: Child) => HTMLElement}
 */
export const listing = (title, text, note) =>
  h(
    "figure",
    { class: "sample" },
    h(
      "figcaption",
      {},
      h("div", {}, h("strong", {}, title), note && h("small", {}, note)),
      copyButton(text),
    ),
    h("pre", { tabindex: 0, role: "group", "aria-label": title }, text),
  );
