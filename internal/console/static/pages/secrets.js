// The secrets under a prefix.
import { canRotate, rotate } from "../dialogs/actions.js";
import { newSecret } from "../dialogs/secret.js";
import { newTemplate } from "../dialogs/template.js";
import { h, href } from "../lib/dom.js";
import { debounced, input, select } from "../lib/form.js";
import { when, whenNext, words } from "../lib/format.js";
import { liveList } from "../lib/live.js";
import {
  badge,
  button,
  crumbs,
  empty,
  heading,
  labelled,
  notice,
  row,
  secretLink,
  table,
} from "../lib/parts.js";

const statuses = [
  "error",
  "rotating",
  "paused",
  "overdue",
  "pending_revocation",
  "due_soon",
  "up_to_date",
  "unscheduled",
];

/** @param {Visit} visit */
export function secretsPage({ session, path: prefix, query }) {
  const policy_id = query.get("policy_id");
  const filters = () => ({ search: search.value.trim(), status: status.value, policy_id });
  const filter = () => {
    if (session.signal.aborted) return;
    history.replaceState(null, "", href(prefix ? `secrets/${prefix}` : "secrets", filters()));
    list.reload();
  };
  const search = input({
    type: "search",
    "aria-label": "Search",
    placeholder: "Search paths",
    value: query.get("search") ?? "",
    oninput: debounced(filter),
  });
  const status = select(
    [["", "Any status"], ...statuses.map((name) => [name, words(name)])],
    query.get("status") ?? "",
    { "aria-label": "Status", onchange: filter },
  );
  const mayWrite = session.mayWithin("write", prefix);

  /** @type {(secrets: Secret[]) => Child} */
  const render = (secrets) => {
    if (secrets.length > 0) return byFolder(session, secrets, list.follow);
    if (Object.values(filters()).some(Boolean)) {
      return empty(
        "No secret matches",
        "Try fewer letters, or another status.",
        h("a", { href: href("secrets") }, "Show all secrets"),
      );
    }
    if (!mayWrite) return empty("No secrets here", "There are none that this token may see.");
    return empty("No secrets here yet", [
      "Choose New rotation or New secret, or bring in a .env file with ",
      h("code", {}, "keyturn import"),
      ".",
    ]);
  };
  const list = liveList(session, "secrets", () => ({ prefix, ...filters() }), render, {
    size: 100,
    isBusy: (s) => s.status === "rotating",
  });
  return [
    prefix && crumbs(prefix),
    heading(
      prefix || "Secrets",
      "Values stay hidden until you reveal one.",
      mayWrite && [
        button("New template", () => newTemplate(session, prefix)),
        button("New secret", () => newSecret(session, prefix)),
      ],
      newRotationLink(session, prefix),
    ),
    policy_id &&
      notice(
        "info",
        "These are the secrets of one policy.",
        h("a", { href: href("secrets") }, "Show all"),
      ),
    h("div", { class: "filters" }, search, status),
    h("div", { class: "card" }, list.element),
    h("p", {}, h("a", { href: href("deleted") }, "Deleted secrets")),
  ];
}

/** @param {Session} session */
export const newRotationLink = (session, prefix = "") =>
  session.mayWithin("admin", prefix) &&
  h("a", { class: "button primary", href: href(`new/${prefix}`) }, "New rotation");

/** @type {(session: Session, secrets: Secret[], changed: () => unknown) => HTMLElement} */
function byFolder(session, secrets, changed) {
  const folders = Map.groupBy(secrets, ({ path }) => path.slice(0, path.lastIndexOf("/") + 1));
  const rows = [...folders]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([folder, inside]) => [
      folder &&
        h(
          "tr",
          { class: "folder" },
          h("th", { colspan: 6 }, h("a", { href: href(`secrets/${folder.slice(0, -1)}`) }, folder)),
        ),
      inside.map((s) =>
        row(
          secretLink(s.path, s.path.slice(folder.length)),
          badge(s.status),
          h("span", { class: "quiet" }, s.effective_strategy),
          labelled("Rotated", when(s.last_rotated_at, "never")),
          labelled("Due", whenNext(s)),
          canRotate(session, s) &&
            button("Rotate", () => rotate(session, s).then(changed), {
              class: "small",
              "aria-label": `Rotate ${s.path}`,
            }),
        ),
      ),
    ]);
  return table(["Secret", "Status", "Strategy", "Last rotated", "Next rotation", ""], rows);
}
