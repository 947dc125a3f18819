// The pieces that pages are made of.
import { h, href } from "./dom.js";
import { words } from "./format.js";
import { ApiError } from "./session.js";

const tones = {
  bad: ["error", "failed", "failure", "denied", "overdue", "differs", "missing", "unreadable"],
  warn: ["due_soon", "grace", "abandoned", "not_revoked", "stale", "behind", "expired"],
  busy: ["rotating", "pending", "staged"],
  info: ["pending_revocation", "awaiting_revocation", "retiring"],
  good: ["up_to_date", "success", "current", "live", "active", "in_sync", "repaired"],
};

/** @param {string} status */
export function badge(status) {
  const tone = Object.entries(tones).find(([, statuses]) => statuses.includes(status))?.[0];
  return h("span", { class: `badge ${tone ?? "plain"}` }, words(status));
}

/**
 * A button that waits for its action, and reports a failure.
 * @param {string} label
 * @param {() => unknown} action
 * @param {Record<string, unknown>} [attributes]
 */
export function button(label, action, attributes) {
  const onclick = async () => {
    if (element.ariaBusy) return; // a disabled button would lose the focus
    element.ariaBusy = "true";
    try {
      await action();
    } catch (error) {
      toast(messageOf(error), "bad");
    } finally {
      element.ariaBusy = null;
    }
  };
  const element = h("button", { type: "button", onclick, ...attributes }, label);
  return element;
}

/**
 * A small button in a row, which screen readers hear with the row's name.
 * @type {(label: string, name: string, action: () => unknown) => HTMLElement}
 */
export const rowButton = (label, name, action) =>
  button(label, action, { class: "small", "aria-label": `${label} ${name}` });

/** @type {(...buttons: Child[]) => HTMLElement} */
export const actions = (...buttons) => h("div", { class: "actions" }, buttons);

/** @param {string} text */
export function copyButton(text) {
  const copy = button("Copy", async () => {
    await navigator.clipboard.writeText(text);
    copy.textContent = "Copied";
  });
  return window.isSecureContext && copy; // elsewhere there is no clipboard to write to
}

/** @param {string} text */
export function toast(text, tone = "plain") {
  const element = h("p", { class: `toast ${tone}` }, text);
  document.getElementById("toasts")?.append(element);
  setTimeout(() => element.remove(), tone === "bad" ? 15000 : 5000);
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @type {(tone: string, text: Child, ...buttons: Child[]) => HTMLElement} */
export const notice = (tone, text, ...buttons) =>
  h(
    "div",
    { class: `notice ${tone}`, role: tone === "bad" && "alert" },
    h("div", {}, text),
    buttons.some(Boolean) && actions(buttons),
  );

/** @type {(error: unknown, ...buttons: Child[]) => HTMLElement} */
export function problem(error, ...buttons) {
  const id = error instanceof ApiError && error.status >= 500 && error.requestId;
  return notice("bad", [messageOf(error), id && h("small", {}, `Request ${id}`)], ...buttons);
}

/** @type {(title: string, text: Child, ...buttons: Child[]) => HTMLElement} */
export const empty = (title, text, ...buttons) =>
  h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, text), buttons);

/** @type {(title: Child, about: Child, ...buttons: Child[]) => HTMLElement} */
export const heading = (title, about, ...buttons) =>
  h(
    "header",
    { class: "heading" },
    h("div", {}, h("h1", {}, title), about && h("p", {}, about)),
    actions(buttons),
  );

/** @type {(title: string, aside: Child, ...body: Child[]) => HTMLElement} */
export const card = (title, aside, ...body) =>
  h(
    "section",
    { class: "card", "aria-label": title },
    h("header", {}, h("h2", {}, title), aside),
    body,
  );

/** @type {(columns: string[], ...rows: Child[]) => HTMLElement} */
export const table = (columns, ...rows) =>
  h(
    "table",
    {},
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        columns.map((name) =>
          h("th", { scope: "col" }, name || h("span", { class: "unseen" }, "Actions")),
        ),
      ),
    ),
    h("tbody", {}, rows),
  );

/** @type {(...cells: Child[]) => HTMLElement} */
export const row = (...cells) =>
  h(
    "tr",
    {},
    cells.map((cell) => h("td", {}, cell)),
  );

/**
 * Says what a cell holds at phone width, where a table has no head.
 * @type {(label: string, content: Child) => HTMLElement}
 */
export const labelled = (label, content) => h("span", { "data-label": label }, content);

/** @param {string} path */
export const secretLink = (path, text = path) =>
  h("a", { class: "path", href: href(`secret/${path}`) }, text);

/**
 * Links to each folder on the way to a prefix.
 * @param {string} prefix
 */
export function crumbs(prefix) {
  const segments = prefix.split("/").filter(Boolean);
  return h(
    "nav",
    { class: "crumbs", "aria-label": "Prefix" },
    h("a", { href: href("secrets") }, "All secrets"),
    segments.map((name, i) =>
      h("a", { href: href(`secrets/${segments.slice(0, i + 1).join("/")}`) }, name),
    ),
  );
}
