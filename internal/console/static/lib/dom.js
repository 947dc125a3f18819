// The one way that the console makes elements. A string is always a text node.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, unknown>} [attributes] A function is a listener, as in onclick, and a
 *   name that begins with "--" is a CSS variable. False and undefined are left out.
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") {
      element.addEventListener(name.slice(2), (event) => value(event));
    } else if (name.startsWith("--")) {
      element.style.setProperty(name, String(value));
    } else if (value !== false && value !== undefined) {
      element.setAttribute(name, value === true ? "" : String(value));
    }
  }
  element.append(...nodes(children));
  return element;
}

/** @type {(child: Child) => (Node | string)[]} */
const nodes = (child) => (Array.isArray(child) ? child.flatMap(nodes) : child ? [child] : []);

/**
 * Replaces an element's content. The keyboard's focus moves to the control that takes the
 * place of the one that had it.
 * @param {HTMLElement} parent
 * @param {Child[]} children
 */
export function fill(parent, ...children) {
  const focused = document.activeElement;
  const hadFocus = focused && focused !== parent && parent.contains(focused);
  parent.replaceChildren(...nodes(children));
  if (!hadFocus) return;
  const controls = /** @type {NodeListOf<HTMLElement>} */ (
    parent.querySelectorAll("a, button:enabled")
  );
  const heir = [...controls].find((control) => identity(control) === identity(focused));
  if (!heir) parent.tabIndex = -1;
  (heir ?? parent).focus({ preventScroll: true });
}

/** @param {Element} control */
const identity = (control) =>
  control.getAttribute("href") ?? control.getAttribute("aria-label") ?? control.textContent;

/**
 * Returns the address of a page.
 * @param {string} page
 * @param {Query} [query]
 */
export const href = (page, query) => `#/${page}${queryString(query)}`;

/** @param {Query} [query] Empty values are left out. */
export function queryString(query = {}) {
  const given = Object.entries(query).filter(([, value]) => value || value === 0);
  const text = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return text && `?${text}`;
}
