// What to run at a target before Keyturn can rotate there, with the form's names filled in.
import { listing } from "../lib/command.js";
import { fill, h } from "../lib/dom.js";
import { field, fold, select } from "../lib/form.js";
import { encode } from "../lib/json.js";
import { notice } from "../lib/parts.js";

/** @type {(scripts: Setup[], read: () => object, open: boolean) => {element: Child, update: () => void}} */
export function setupFold(scripts, read, open) {
  const shown = h("div");
  const update = () => {
    const { text, help } = scripts[choice.selectedIndex];
    const { script, missing } = fillIn(text, JSON.parse(encode(read())));
    const rest = [
      missing.length > 0 && ` First replace ${missing.join(", ")} by hand.`,
      missing.includes("ADMIN_PASSWORD") &&
        " The admin's password is never filled in, so that it is not shown: use the one that you enter above.",
    ];
    fill(shown, listing("Set-up script", script, [help, rest]));
  };
  const choice = select(
    scripts.map(({ title }) => [title]),
    "",
    { onchange: update },
  );
  update();
  const element = fold(
    "Prepare the target",
    open,
    scripts.length > 1 && field("Your case", choice),
    shown,
  );
  return { element, update };
}

/**
 * Only a name that needs no escaping is filled in, so a form's text cannot become a statement.
 * @type {(text: string, settings: any) => {script: string, missing: string[]}}
 */
function fillIn(text, settings) {
  const missing = new Set();
  const script = text.replace(/\$\{(\w+)(?::([\w.]+))?\}/g, (_, name, path = "") => {
    if (name === "RANDOM") return crypto.getRandomValues(new BigUint64Array(3)).join("x");
    const value = String(path)
      .split(".")
      .reduce((within, key) => within?.[key], settings);
    if (typeof value === "string" && /^[\w.-]+$/.test(value)) return value;
    missing.add(name);
    return name;
  });
  return { script, missing: [...missing] };
}

/** A function for the strategy webhook to call. */
export function sampleFunction() {
  const shown = h("div");
  fetch(new URL("rotator.mjs", import.meta.url))
    .then((response) => (response.ok ? response.text() : Promise.reject()))
    .then(
      (code) => fill(shown, listing("rotator.mjs", code, "It runs as it is, on Node 20 or later.")),
      () => fill(shown, notice("bad", "The function did not load. Reload the page.")),
    );
  return fold("Show a function to start from", false, shown);
}
