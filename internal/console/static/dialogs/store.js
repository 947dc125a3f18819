// Store connections, whose fields come from the server's description of each kind.
import { inView, settingsFields } from "../fields/settings.js";
import { keyturn, withFlags } from "../lib/command.js";
import { fill, h } from "../lib/dom.js";
import { dialog, field, grid, input, select } from "../lib/form.js";
import { changes, encode } from "../lib/json.js";
import { notice } from "../lib/parts.js";

/** @param {string} name */
const routeOf = (name) => `stores/${encodeURIComponent(name)}`;

/** @type {(session: Session, connection?: Connection) => Promise<boolean>} */
export async function editStore(session, connection) {
  /** @type {{data: Kind[]}} */
  const { data } = await session.call("GET store-kinds");
  const json = connection && (await session.text(`GET ${routeOf(connection.name)}`));
  const kinds = data.filter((kind) =>
    connection ? kind.name === connection.scheme : !kind.operator_only || session.me.operator,
  );
  const forms = kinds.map((kind) => settingsFields(kind.settings, json, inView(kind.settings, 5)));
  const name = input({ required: true, value: connection?.name, readonly: !!connection });
  const shown = h("div", { class: "stack" });
  const show = () =>
    fill(shown, h("p", {}, kinds[scheme.selectedIndex].help), forms[scheme.selectedIndex].element);
  const scheme = select(
    kinds.map((kind) => [kind.name, `${kind.title} (${kind.name})`]),
    "",
    { onchange: show },
  );
  show();
  const read = () => forms[scheme.selectedIndex].read();
  const before = connection ? read() : {};
  return dialog({
    title: connection ? "Edit the store" : "Connect a store",
    wide: true,
    body: [grid(field("Name", name), field("Kind", scheme)), shown],
    verb: "Save",
    async action() {
      const route = routeOf(name.value.trim());
      if (!connection && (await session.has(route)))
        throw new Error("There is already a store of this name.");
      await session.call(`PUT ${route}`, { scheme: scheme.value, ...read() });
    },
    commands() {
      const { allowed, ...rest } = changes(before, read());
      const flags = [
        ...(connection ? [] : [["--scheme", scheme.value]]),
        ...(allowed ? [["--allow", JSON.parse(encode(allowed)).join(",")]] : []),
        ...withFlags(kinds[scheme.selectedIndex].settings, encode(rest)),
      ];
      const verb = connection ? "store edit" : "store create";
      return flags.length > 0 ? [keyturn(verb, name.value.trim(), ...flags)] : [];
    },
  });
}

/** @type {(session: Session, connection: Connection) => Promise<boolean>} */
export async function testStore(session, { name }) {
  /** @type {Trial} */
  const { ok, error } = await session.call(`POST ${routeOf(name)}/test`);
  return dialog({
    title: "Store test",
    body: ok ? notice("good", `The store ${name} passed its test.`) : notice("bad", error),
    commands: () => [keyturn("store test", name)],
  });
}

/** @type {(session: Session, connection: Connection) => Promise<boolean>} */
export const deleteStore = (session, { name }) =>
  dialog({
    title: "Delete the connection",
    body: h(
      "p",
      {},
      "Keyturn can no longer write through ",
      h("strong", {}, name),
      ". The store keeps what it holds.",
    ),
    verb: "Delete",
    danger: true,
    action: () => session.call(`DELETE ${routeOf(name)}`),
    commands: () => [keyturn("store delete", name)],
  });
