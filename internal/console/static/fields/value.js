// Fields that take a secret's value, or its path.
import { fill, h } from "../lib/dom.js";
import { checkbox, field, grid, input, textarea } from "../lib/form.js";
import { words } from "../lib/format.js";
import { Exact } from "../lib/json.js";
import { checkPath } from "../lib/session.js";

/** @type {(label: string, hint: string, below?: Child) => Fields<unknown>} */
export function valueFields(label, hint, below) {
  const [isJSON, keepEnd, remark] = [checkbox(), checkbox(), h("div", { role: "status" })];
  const lineEnd = field(
    "Keep the line end after the value",
    keepEnd,
    "A paste often brings one along. A key or a password has none, and PEM text has one.",
  );
  const bare = () => text.value.replace(/\n+$/, "");
  const oninput = () => {
    const endsInLine = !isJSON.checked && bare() !== text.value;
    if (endsInLine && !lineEnd.isConnected) keepEnd.checked = bare().includes("\n");
    fill(remark, endsInLine && lineEnd, !isJSON.checked && spaceRemark(bare()));
  };
  const text = textarea("", { required: true, oninput });
  isJSON.oninput = oninput;
  return {
    element: [
      field(label, text, hint),
      below,
      remark,
      field("Read it as JSON, and not as text", isJSON),
    ],
    read: () =>
      isJSON.checked ? new Exact(text.value, "value") : keepEnd.checked ? text.value : bare(),
  };
}

/** @param {string} text */
const spaceRemark = (text) =>
  text !== text.trim() && h("small", {}, "It begins or ends with a space, which is kept.");

/**
 * A field for each key of an object value, such as a login.
 * @param {string[]} keys
 * @param {string} [user] The first key's value, if it is known.
 * @param {Child} [below] What goes right under the fields.
 * @returns {Fields<unknown>}
 */
export function loginFields(keys, user, below) {
  const inputs = keys.map((_, i) =>
    i === 0
      ? input({ required: true, value: user })
      : input({ required: true, type: "password", autocomplete: "new-password" }),
  );
  const [remark, shown] = [h("div", { role: "status" }), h("div", { class: "stack" })];
  const oninput = () => fill(remark, inputs.map(({ value }) => spaceRemark(value)).find(Boolean));
  const byKey = h(
    "div",
    { class: "stack", oninput },
    grid(keys.map((key, i) => field(words(key), inputs[i]))),
    remark,
  );
  const whole = textarea("", { required: true });
  const asJSON = checkbox();
  asJSON.onchange = () => fill(shown, asJSON.checked ? field("JSON", whole) : byKey);
  fill(shown, byKey);
  return {
    element: [
      shown,
      below,
      field("Paste a JSON object instead", asJSON, "Its other keys are kept."),
    ],
    read: () =>
      asJSON.checked
        ? new Exact(whole.value, "value")
        : Object.fromEntries(keys.map((key, i) => [key, inputs[i].value])),
  };
}

/**
 * The path of a secret that is to be made.
 * @param {Session} session
 * @param {string} prefix
 * @param {Action} needed
 */
export function pathField(session, prefix, needed) {
  const name = input({
    value: prefix && `${prefix}/`,
    required: true,
    placeholder: "shop/prod/DB",
    class: "mono",
  });
  const read = () => checkPath(name.value.trim());
  return {
    element: field("Path", name, "Its name in Keyturn, with a slash after each folder."),
    read,
    /** Throws unless the path is free. A put would change the secret that is there. */
    async check() {
      if (!session.may(needed, read()))
        throw new Error(`This token lacks the action ${needed} on ${read()}.`);
      if (await session.has(`status/${read()}`))
        throw new Error(`There is already a secret at ${read()}. Change it on its own page.`);
    },
  };
}
