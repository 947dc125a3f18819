// The connections to the stores that copies may go to.
import { deleteStore, editStore, testStore } from "../dialogs/store.js";
import { h } from "../lib/dom.js";
import { places } from "../lib/format.js";
import { liveList } from "../lib/live.js";
import { actions, button, empty, heading, labelled, row, rowButton, table } from "../lib/parts.js";

/** @param {Visit} visit */
export function storesPage({ session }) {
  /** @type {(connections: Connection[]) => Child} */
  const render = (connections) => {
    if (connections.length === 0)
      return empty("No stores yet", "Without one, applications read from Keyturn itself.");
    return table(
      ["Store", "Scheme", "Allowed prefixes", ""],
      connections.map((c) =>
        row(
          [h("strong", {}, c.name), c.address && h("small", {}, c.address)],
          c.scheme,
          labelled("Allows", h("code", {}, places(c.allowed))),
          actions(
            rowButton("Test", c.name, () => testStore(session, c)),
            rowButton("Edit", c.name, () => editStore(session, c).then(list.reload)),
            rowButton("Delete", c.name, () => deleteStore(session, c).then(list.reload)),
          ),
        ),
      ),
    );
  };
  const list = liveList(session, "stores", () => ({}), render);
  return [
    heading(
      "Stores",
      "Keyturn can copy each new value to where applications already read it.",
      button("Connect a store", () => editStore(session).then(list.reload), { class: "primary" }),
    ),
    h("div", { class: "card" }, list.element),
  ];
}
