// The choice of a vendor from the catalog, its inputs, and the handle of one of its keys.
import { fromFile, withFlags } from "../lib/command.js";
import { fill, h } from "../lib/dom.js";
import { field, input, select } from "../lib/form.js";
import { day } from "../lib/format.js";
import { encode, members } from "../lib/json.js";
import { actions, button, notice, problem } from "../lib/parts.js";
import { credentialOrReference, settingsFields } from "./settings.js";

/** @type {(kind: Kind, vendors: Vendor[], json?: string) => KindFields} */
export function vendorFields(kind, vendors, json = "null") {
  const stored = members(json);
  const first = stored.has("definition") ? "own" : JSON.parse(stored.get("vendor") ?? '""');
  const shown = h("div", { class: "stack" });
  /** @type {Map<string, KindFields>} */
  const forms = new Map();
  const show = () => {
    const vendor = vendors.find(({ name }) => name === choice.value);
    const own = choice.value === first ? json : undefined;
    if (choice.value && !forms.has(choice.value))
      forms.set(choice.value, vendor ? builtIn(kind, vendor, own) : ownDefinition(kind, own));
    fill(shown, forms.get(choice.value)?.element);
  };
  const choice = select(
    [
      ["", "Choose one"],
      ...vendors.map(({ name, title }) => [name, title]),
      ["own", "Another, by a definition of your own"],
    ],
    first,
    { required: true, onchange: show },
  );
  show();
  const chosen = () => {
    const form = forms.get(choice.value);
    if (!form) throw new Error("Choose a vendor.");
    return form;
  };
  return {
    element: [field("Vendor", choice), shown],
    read: () => chosen().read(),
    flags: () => chosen().flags(),
    title: () => chosen().title(),
    valueKeys: () => chosen().valueKeys(),
  };
}

/** @type {(kind: Kind, vendor: Vendor, json?: string) => KindFields} */
function builtIn(kind, vendor, json) {
  const inputs = vendor.inputs.map((setting) =>
    setting.role === "credential"
      ? { ...setting, control: credentialOrReference.bind(null, setting) }
      : setting,
  );
  const address = kind.settings
    .filter(({ name }) => name === "address")
    .map((setting) =>
      vendor.address
        ? { ...setting, example: vendor.address }
        : { ...setting, required: true, help: "The base URL of its API." },
    );
  const [where, given] = [
    settingsFields(address, json),
    settingsFields(inputs, members(json ?? "").get("inputs")),
  ];
  return {
    element: [
      notice("plain", [
        h("p", {}, vendor.help),
        h("p", {}, h("strong", {}, "The admin needs: "), vendor.rights),
      ]),
      vendor.tested !== "real" &&
        notice(
          "warn",
          "This definition was written from the vendor's documents, and has never run against the vendor. Watch its first rotation.",
        ),
      vendor.warnings.map((warning) => notice("warn", warning)),
      where.element,
      given.element,
    ],
    read: () => ({ type: kind.name, vendor: vendor.name, ...where.read(), inputs: given.read() }),
    flags: () => [
      ["--vendor", vendor.name],
      ...withFlags(address, encode(where.read())),
      ...withFlags(inputs, encode(given.read())),
    ],
    title: () => vendor.title,
    valueKeys: () => valueKeys(vendor.definition),
  };
}

/**
 * Returns the keys of an object value, which a definition lists as "value: {key: ..., ...}".
 * @param {string} definition
 */
const valueKeys = (definition) =>
  [...definition.matchAll(/^ +value: (\{.*)$/gm)].flatMap(([, map]) =>
    [...map.matchAll(/[{,] ?(\w+): /g)].map(([, key]) => key),
  );

/** @type {(kind: Kind, json?: string) => KindFields} */
function ownDefinition(kind, json) {
  const fields = settingsFields(
    kind.settings.filter(({ name }) => name !== "vendor"),
    json,
  );
  return {
    element: fields.element,
    read: () => ({ type: kind.name, ...fields.read() }),
    // Any of its inputs may be a credential.
    flags: () => [["--strategy", fromFile("strategy.json", "@")]],
    title: () => kind.title,
    valueKeys: () => [],
  };
}

/**
 * The target's name for a credential.
 * @param {() => Promise<{data: VendorKey[]}>} [listKeys] If the target can list them.
 * @returns {Fields<string | undefined> & {suggest: (username: unknown) => void}}
 */
export function handleField(listKeys) {
  const [handle, found] = [input({ class: "mono" }), h("div")];
  /** @type {HTMLSelectElement | undefined} */
  let keys;
  let [username, suggested] = ["", ""];
  // A handle that the user has typed or chosen stays.
  const preselect = () => {
    if (!keys || handle.value !== suggested) return;
    suggested = [...keys.options].some(({ value }) => value === username) ? username : "";
    handle.value = keys.value = suggested;
  };
  const pick = async () => {
    try {
      const { data = [] } = (await listKeys?.()) ?? {};
      const options = data.map(({ handle, name, last_used }) => [
        handle,
        [handle, name !== handle && name, last_used && `last used ${day(Date.parse(last_used))}`]
          .filter(Boolean)
          .join(" · "),
      ]);
      const oninput = () => {
        handle.value = keys?.value ?? "";
      };
      keys = select([["", "Choose one"], ...options], handle.value, { oninput });
      preselect();
      fill(found, field("Keys at the vendor", keys, "Choose only the one that this secret holds."));
      keys.focus();
    } catch (error) {
      fill(found, problem(error));
    }
  };
  return {
    element: [
      field(
        "Handle",
        handle,
        "The target's id for this credential. The one with this id is revoked after the next rotation. Without a handle, it stays alive.",
      ),
      listKeys && [actions(button("List the vendor's keys", pick)), found],
    ],
    read: () => handle.value.trim() || undefined,
    /** Preselects the listed key whose handle is this user's name, now or once there is a list. */
    suggest(name) {
      username = typeof name === "string" ? name : "";
      preselect();
    },
  };
}
