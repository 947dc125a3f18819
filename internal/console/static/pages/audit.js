// The audit trail.
import { h, href } from "../lib/dom.js";
import { input, select } from "../lib/form.js";
import { cause, when, words } from "../lib/format.js";
import { liveList } from "../lib/live.js";
import { badge, empty, heading, labelled, row, secretLink, table } from "../lib/parts.js";

const types = [
  "secret.read",
  "secret.rotated",
  "secret.revoked",
  "credential.abandoned",
  "secret.held",
  "secret.created",
  "secret.updated",
  "secret.deleted",
  "rotation.requested",
  "rotation.failed",
  "rotation.cancelled",
  "store.drifted",
  "store.version_destroyed",
  "access.denied",
];

/** @param {Visit} visit */
export function auditPage({ session, query }) {
  // A secret's page links here with its path, which is the prefix until the user edits a filter.
  /** @type {Query} */
  let filters = Object.fromEntries(
    ["path", "prefix", "actor", "type"].map((name) => [name, query.get(name)]),
  );
  // The prefix counts once it is whole: half of one could be a denial, and be audited itself.
  const onchange = () => {
    filters = { prefix: prefix.value.trim(), actor: actor.value.trim(), type: type.value };
    history.replaceState(null, "", href("audit", filters));
    list.reload();
  };
  /** @type {(label: string, value: unknown) => HTMLInputElement} */
  const search = (label, value) =>
    input({
      type: "search",
      "aria-label": label,
      placeholder: label,
      value: value ?? "",
      onchange,
    });
  const prefix = search("Path or prefix", filters.path ?? filters.prefix);
  const actor = search("Token's name or id", filters.actor);
  const type = select(
    [["", "Any event"], ...types.map((name) => [name, words(name)])],
    query.get("type") ?? "",
    { "aria-label": "Event", onchange },
  );
  const list = liveList(session, "audit", () => filters, trail);
  return [
    heading("Audit trail", "Every change, read and denial, newest first."),
    h("div", { class: "filters three" }, prefix, actor, type),
    h("div", { class: "card" }, list.element),
  ];
}

/** @param {AuditRecord[]} records */
function trail(records) {
  if (records.length === 0)
    return empty("No records match", "A prefix matches whole segments, and a name must be exact.");
  return table(
    ["Event", "Outcome", "Secret", "By", "When"],
    records.map((r) =>
      row(
        ...whatHappened(r),
        r.path && secretLink(r.path),
        labelled("By", h("span", { title: r.actor }, r.actor_name)),
        when(r.time),
      ),
    ),
  );
}

/**
 * The event and its outcome. Only a credential that a target ended is called revoked.
 * @param {AuditRecord} record
 */
function whatHappened(record) {
  /** @type {(title: string, text: Child, outcome: string) => Child[]} */
  const cells = (title, text, outcome) => [[title, h("small", {}, text)], badge(outcome)];
  const what = record.version ? `Version ${record.version}` : "A cancelled rotation's candidate";
  if (record.credential_state === "abandoned")
    return cells("Credential abandoned", `${what} may still work: ${record.reason}`, "not_revoked");
  if (record.type === "SECRET_REVOKED" && !record.at_target)
    return cells("Grace ended", `${what}. Nothing was revoked at a target.`, "retired");
  if (record.stale)
    return cells(words(record.type), `${what}, after its grace period had ended.`, "stale");
  return cells(words(record.type), detail(record), record.outcome);
}

/** @param {AuditRecord} record */
function detail({ path, error, changed, subject, version, new_version }) {
  const number = new_version ?? version;
  if (error) return cause(error, path);
  return (changed && `Changed ${changed.join(", ")}`) ?? (number ? `Version ${number}` : subject);
}
