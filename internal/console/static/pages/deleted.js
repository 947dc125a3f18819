// The deleted secrets that can still be restored.
import { purgeSecret, restoreSecret } from "../dialogs/delete.js";
import { h } from "../lib/dom.js";
import { when } from "../lib/format.js";
import { liveList } from "../lib/live.js";
import { actions, crumbs, empty, heading, labelled, row, rowButton, table } from "../lib/parts.js";

/** @param {Visit} visit */
export function deletedPage({ session }) {
  /** @type {(secrets: Secret[]) => Child} */
  const render = (secrets) => {
    if (secrets.length === 0) return empty("None", "There is no deleted secret to restore.");
    return table(
      ["Secret", "Strategy", "Deleted", ""],
      secrets.map((s) =>
        row(
          h("code", {}, s.path),
          h("span", { class: "quiet" }, s.effective_strategy),
          labelled("Deleted", when(s.deleted_at ?? null)),
          session.may("write", s.path) &&
            actions(
              rowButton("Restore", s.path, () => restoreSecret(session, s).then(list.reload)),
              rowButton("Purge", s.path, () => purgeSecret(session, s).then(list.reload)),
            ),
        ),
      ),
    );
  };
  const list = liveList(session, "secrets", () => ({ deleted: "true" }), render);
  return [
    crumbs(""),
    heading("Deleted secrets", "Each can be restored for 7 days."),
    h("div", { class: "card" }, list.element),
  ];
}
