// Which running programs hold which version of a secret.
import { dismiss } from "../dialogs/actions.js";
import { fill, h } from "../lib/dom.js";
import { dialog } from "../lib/form.js";
import { when } from "../lib/format.js";
import { badge, labelled, row, rowButton, table } from "../lib/parts.js";

const most = 1000;

/**
 * The route takes a prefix too, so it also lists those of the secrets below this one.
 * @type {(session: Session, path: string) => Promise<Listing<Consumer>>}
 */
export async function loadConsumers(session, path) {
  /** @type {Listing<Consumer>} */
  const { items, more } = await session.list("consumers", { path }, most);
  const own = items.filter((consumer) => consumer.path === path);
  return { items: own.sort((a, b) => a.version - b.version), more };
}

/** @type {(session: Session, consumers: Listing<Consumer>, changed: () => unknown) => Child} */
export function consumersTable(session, { items, more }, changed) {
  if (items.length === 0)
    return h(
      "p",
      { class: "note" },
      "None is known. A program shows here when it runs under keyturn run --watch or keyturn agent, or still uses an old credential at the target.",
    );
  return [
    table(
      ["Consumer", "Holds", "State", "Seen", ""],
      items.map((c) =>
        row(
          [c.name, c.seen_by === "target" && h("small", {}, "Seen at the target")],
          labelled("Holds", `v${c.version}`),
          badge(c.stale ? "stale" : "current"),
          labelled("Seen", when(c.seen_at)),
          c.seen_by === "report" &&
            session.may("rotate", c.path) &&
            rowButton("Dismiss", c.name, () => dismiss(session, c).then(changed)),
        ),
      ),
    ),
    more && h("p", { class: "more" }, "There are more. keyturn consumers lists them all."),
  ];
}

/** @type {(session: Session, path: string) => Promise<boolean>} */
export async function showConsumers(session, path) {
  const shown = h("div", { class: "card" });
  /** @type {() => Promise<void>} */
  const load = async () =>
    fill(shown, consumersTable(session, await loadConsumers(session, path), load));
  await load();
  const advice =
    "Restart each stale one, so that it reads the new value. Dismiss one that is gone.";
  return dialog({ title: "Consumers", wide: true, body: [h("p", {}, advice), shown] });
}
