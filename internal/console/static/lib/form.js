// Dialogs and their fields.
import { fill, h } from "./dom.js";
import { button, problem } from "./parts.js";

/**
 * Shows a modal dialog, and resolves when it closes: to true if its action succeeded. A
 * failure is shown in the dialog, which keeps all that was typed.
 * @param {{title: string, body: Child, verb?: string, action?: () => Promise<unknown>, extra?: Child, wide?: boolean}} parts
 * @returns {Promise<boolean>}
 */
export function dialog({ title, body, verb, action, extra, wide }) {
  const trouble = h("div");
  const submit = h("button", { class: "primary" }, verb);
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
      fill(trouble, problem(error));
    } finally {
      submit.ariaBusy = null;
    }
  };
  // An answer may hold what is shown only once, so the dialog waits for it.
  const close = button(action ? "Cancel" : "Close", () => submit.ariaBusy || element.close());
  /** @param {Event} event */
  const oncancel = (event) => submit.ariaBusy && event.preventDefault();
  const element = h(
    "dialog",
    { "aria-label": title, class: wide && "wide", oncancel },
    h(
      "form",
      { onsubmit },
      h("h2", {}, title),
      h("div", { class: "body stack" }, body),
      h("footer", {}, trouble, h("div", { class: "actions" }, extra, close, action && submit)),
    ),
  );
  document.body.append(element);
  element.showModal();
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
  const isBox = control.getAttribute("type") === "checkbox";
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
