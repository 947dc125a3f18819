// Dialogs and their fields.
import { commandFold } from "./command.js";
import { fill, h } from "./dom.js";
import { button, problem } from "./parts.js";

/** The user has said no to a change. That needs no message. */
export class Declined extends Error {}

/**
 * Shows a modal dialog, and resolves when it closes: to true if its action succeeded. A
 * failure is shown in the dialog, which keeps all that was typed.
 * @param {object} parts
 * @param {string} parts.title
 * @param {Child} parts.body
 * @param {string} [parts.verb]
 * @param {string} [parts.dismiss] The other button's label.
 * @param {() => Promise<unknown>} [parts.action]
 * @param {() => Command[]} [parts.commands] What does the same as the action.
 * @param {Child} [parts.extra]
 * @param {boolean} [parts.wide]
 * @param {boolean} [parts.danger] The action destroys something.
 * @returns {Promise<boolean>}
 */
export function dialog({ title, body, verb, dismiss, action, commands, extra, wide, danger }) {
  const trouble = h("div");
  const submit = h("button", { class: danger ? "primary danger" : "primary" }, verb);
  const shown = commands && commandFold(commands);
  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    if (submit.ariaBusy) return;
    submit.ariaBusy = "true";
    fill(trouble);
    try {
      await action?.();
      element.close("done");
    } catch (error) {
      if (!(error instanceof Declined)) fill(trouble, problem(error));
    } finally {
      submit.ariaBusy = null;
    }
  };
  // An answer may hold what is shown only once, so the dialog waits for it.
  const close = button(
    dismiss ?? (action ? "Cancel" : "Close"),
    () => submit.ariaBusy || element.close(),
  );
  /** @param {Event} event */
  const oncancel = (event) => submit.ariaBusy && event.preventDefault();
  const content = h("div", { class: "body stack" }, body, shown?.element);
  const element = h(
    "dialog",
    { "aria-label": title, class: wide && "wide", oncancel },
    h(
      "form",
      { onsubmit, oninput: shown?.update, onchange: shown?.update },
      h("h2", {}, title),
      content,
      h("footer", {}, trouble, h("div", { class: "actions" }, extra, close, action && submit)),
    ),
  );
  document.body.append(element);
  element.showModal();
  // The keyboard must be able to scroll a long text that has no control in it.
  if (!content.querySelector("input, select, textarea, summary, button, a")) content.tabIndex = 0;
  return new Promise((resolve) => {
    element.addEventListener("close", () => {
      element.remove();
      resolve(element.returnValue === "done");
    });
  });
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 * @param {Child} [hint]
 */
export function field(label, control, hint) {
  control.id = `field-${Math.random().toString(36).slice(2)}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const parts = [h("label", { for: control.id }, label), control];
  const isBox = control.matches("[type=checkbox], [type=radio]");
  return h(
    "div",
    { class: isBox ? "field box" : `field of-${control.localName}` },
    isBox ? parts.reverse() : parts,
    hint && h("small", { id: `${control.id}-hint` }, hint),
  );
}

// A browser must neither remember what is typed here, nor send it to a spelling service.
const verbatim = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };

/** @param {Record<string, unknown>} [attributes] */
export const input = (attributes) => h("input", { ...verbatim, ...attributes });

/** @param {Record<string, unknown>} [attributes] */
export const textarea = (text = "", attributes = {}) =>
  h("textarea", { ...verbatim, rows: 3, ...attributes }, text);

export const checkbox = (checked = false) => h("input", { type: "checkbox", checked });

/**
 * @param {string[][]} options Each is a value, and a label if that differs.
 * @param {string} chosen
 * @param {Record<string, unknown>} [attributes]
 */
export const select = (options, chosen, attributes) =>
  h(
    "select",
    attributes,
    options.map(([value, label]) =>
      h("option", { value, selected: value === chosen }, label ?? value),
    ),
  );

/**
 * A choice of one, with a hint for each option.
 * @param {string} legend
 * @param {string[][]} options Each is a value, a label and a hint.
 * @param {string} chosen
 * @param {() => unknown} [onchange]
 */
export function radios(legend, options, chosen, onchange) {
  const name = `choice-${Math.random()}`;
  const buttons = options.map(([value]) =>
    h("input", { type: "radio", name, value, checked: value === chosen, required: true, onchange }),
  );
  const fields = options.map(([, label, hint], i) => field(label, buttons[i], hint));
  return {
    element: fieldset(legend, h("div", { class: "choices" }, fields)),
    read: () => buttons.find(({ checked }) => checked)?.value ?? "",
  };
}

/** @type {(legend: string, ...content: Child[]) => HTMLElement} */
export const fieldset = (legend, ...content) => h("fieldset", {}, h("legend", {}, legend), content);

/** @type {(summary: string, open: boolean, ...content: Child[]) => HTMLElement} */
export const fold = (summary, open, ...content) =>
  h("details", { open }, h("summary", {}, summary), h("div", { class: "stack" }, content));

/** @type {(text: string, separator?: RegExp) => string[]} */
export const itemsOf = (text, separator = /[,\n]/) =>
  text
    .split(separator)
    .map((item) => item.trim())
    .filter(Boolean);

/** @type {(...fields: Child[]) => HTMLElement} */
export const grid = (...fields) => h("div", { class: "grid" }, fields);

/**
 * Returns a function that runs the action once calls to it have paused.
 * @param {() => unknown} action
 */
export function debounced(action) {
  let timer = 0;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, 200);
  };
}
