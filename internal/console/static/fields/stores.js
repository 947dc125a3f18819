// The stores that get a copy of a secret.
import { editStore } from "../dialogs/store.js";
import { fill, h } from "../lib/dom.js";
import { field, itemsOf, textarea } from "../lib/form.js";
import { actions, button } from "../lib/parts.js";

/** @type {(session: Session, path: () => string, stored?: string[]) => Promise<Fields<string[]>>} */
export async function storesField(session, path, stored = []) {
  const [uris, offers] = [textarea(stored.join("\n")), h("ul", { class: "lines card" })];
  const read = () => itemsOf(uris.value, /\n/);
  /** @type {{data: Kind[]}} */
  const { data: kinds } = await session.call("GET store-kinds");
  /** @param {Connection} connection */
  const offer = ({ name, scheme, allowed }) => {
    const add = () => {
      const start = allowed[0].replace(/^\/$/, "");
      const rest = path().startsWith(start) ? path().slice(start.length) : path();
      uris.value = [...read(), `${scheme}://${start}${rest}`].join("\n");
      uris.dispatchEvent(new Event("input", { bubbles: true }));
      uris.focus();
    };
    return h(
      "li",
      {},
      h(
        "div",
        {},
        h("strong", {}, name),
        h("small", {}, kinds.find((kind) => kind.name === scheme)?.help),
      ),
      button("Add", add, { class: "small", "aria-label": `Add ${name}` }),
    );
  };
  const load = async () => {
    /** @type {Listing<Connection>} */
    const { items } = await session.list("stores", {}, Infinity);
    fill(offers, items.length > 0 ? items.map(offer) : h("li", {}, "No store is connected yet."));
  };
  await load();
  return {
    element: [
      offers,
      actions(button("Connect a store", () => editStore(session).then(load))),
      field("Store URIs", uris, "One on each line. Keyturn overwrites what is at each of them."),
    ],
    read,
  };
}
