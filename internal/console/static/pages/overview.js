// The tenant at a glance: what needs a person, and what falls due in the next 30 days.
import { fill, h, href } from "../lib/dom.js";
import { count, day, nextRotation, when } from "../lib/format.js";
import { Live, liveList } from "../lib/live.js";
import { actions, badge, card, empty, heading, row, secretLink, table } from "../lib/parts.js";
import { attentionOf } from "./attention.js";
import { newRotationLink } from "./secrets.js";

const [dayCount, mostCounted, mostListed] = [30, 20_000, 8];

/** @typedef {{label: string, secrets: Secret[], late?: boolean}} Column */

/** @param {Visit} visit */
export function overviewPage({ session }) {
  const choice = { label: "" };
  /** @type {Live<Listing<Secret>>} */
  const due = new Live(
    session,
    () =>
      session.list(
        "rotation/due",
        { within_hours: (midnight(dayCount).getTime() - Date.now()) / 3_600_000 },
        mostCounted,
      ),
    ({ items, more }) => calendar({ items: items.filter(nextRotation), more }, choice),
  );
  const changed = () => Promise.all([needing.follow(), due.reload()]);
  /** @type {Live<Listing<Secret>>} */
  const needing = liveList(
    session,
    "secrets",
    () => ({ attention: "true" }),
    (secrets) => needs(session, secrets, changed),
    { size: 200 },
  );
  return [
    heading("Overview", "What needs you now, and what is coming.", newRotationLink(session)),
    card("Needs attention", null, needing.element),
    card("Due in the next 30 days", null, due.element),
  ];
}

/** @type {(session: Session, secrets: Secret[], changed: () => unknown) => Child} */
function needs(session, secrets, changed) {
  if (secrets.length === 0) return h("p", { class: "all-well" }, "Nothing needs you.");
  const items = secrets
    .flatMap((secret) => attentionOf(session, secret, changed).map((item) => ({ ...item, secret })))
    .sort((a, b) => Number(b.tone === "bad") - Number(a.tone === "bad"));
  return h(
    "ul",
    { class: "lines needs" },
    items.map(({ secret, tone, text, buttons }) =>
      h(
        "li",
        { class: tone, "aria-label": secret.path },
        h("div", {}, h("p", {}, secretLink(secret.path)), text),
        actions(buttons),
      ),
    ),
  );
}

/** @param {number} daysAhead By the user's calendar, in which a day may have 23 hours. */
function midnight(daysAhead) {
  const today = new Date();
  return new Date(today.getFullYear(), today.getMonth(), today.getDate() + daysAhead);
}

/** @type {(secrets: Secret[]) => Column[]} */
function columnsOf(secrets) {
  const ends = [
    Date.now(),
    ...Array.from({ length: dayCount }, (_, i) => midnight(i + 1).getTime()),
  ];
  const groups = Map.groupBy(secrets, (s) => {
    const time = Date.parse(s.next_rotation_at ?? "");
    return ends.findIndex((end) => time < end);
  });
  return ends.map((_, i) => ({
    label: ["Overdue", "Today"][i] ?? day(midnight(i - 1)),
    secrets: groups.get(i) ?? [],
    late: i === 0,
  }));
}

/**
 * @param {Listing<Secret>} listing
 * @param {{label: string}} choice The column that the user picked, which outlives a reload.
 */
function calendar({ items, more }, choice) {
  if (items.length === 0)
    return empty(
      "Nothing falls due",
      "A secret with a policy appears here, on the day of its next rotation.",
    );
  const columns = columnsOf(items);
  const tallest = Math.max(1, ...columns.map((column) => column.secrets.length));
  /** @type {(from: number, to?: number) => string} */
  const sum = (from, to) =>
    columns
      .slice(from, to)
      .reduce((n, column) => n + column.secrets.length, 0)
      .toLocaleString("en");
  /** @type {(name: string, figure: string) => HTMLElement} */
  const figure = (name, figure) => h("div", {}, h("dt", {}, name), h("dd", {}, figure));
  const [chart, list] = [h("div", { class: "chart" }), h("div")];
  const draw = () => {
    const chosen = columns.find((column) => column.label === choice.label);
    fill(
      chart,
      columns.map((column) =>
        bar(column, tallest, column === chosen, () => {
          choice.label = column === chosen ? "" : column.label;
          draw();
        }),
      ),
    );
    fill(list, dueTable(chosen?.label ?? "Soonest", chosen?.secrets ?? items));
  };
  draw();
  return h(
    "div",
    {},
    h(
      "dl",
      { class: "facts figures" },
      figure("Overdue", sum(0, 1)),
      figure("Today", sum(1, 2)),
      figure("In 7 days", sum(1, 8)),
      figure("In 30 days", sum(1) + (more ? "+" : "")),
    ),
    more &&
      h("p", { class: "more" }, `Only the soonest ${count(mostCounted, "secret")} are counted.`),
    chart,
    list,
  );
}

/** @type {(column: Column, tallest: number, isChosen: boolean, onclick: () => void) => HTMLElement} */
function bar({ label, secrets, late }, tallest, isChosen, onclick) {
  const name = `${label}: ${count(secrets.length, "secret")}`;
  const figure = secrets.length.toLocaleString("en", {
    notation: "compact",
    maximumFractionDigits: 0,
  });
  return h(
    "div",
    { class: late && "late", "data-day": label },
    secrets.length > 0 &&
      h(
        "button",
        {
          "aria-label": name,
          title: name,
          "aria-pressed": String(isChosen),
          "--share": secrets.length / tallest,
          onclick,
        },
        h("span", {}, figure),
      ),
  );
}

/** @type {(title: string, secrets: Secret[]) => Child} */
function dueTable(title, secrets) {
  const rest = secrets.length - mostListed;
  return [
    table(
      [title, "Status", "Strategy", "Due"],
      secrets
        .slice(0, mostListed)
        .map((s) =>
          row(
            secretLink(s.path),
            badge(s.status),
            h("span", { class: "quiet" }, s.effective_strategy),
            when(s.next_rotation_at),
          ),
        ),
    ),
    rest > 0 &&
      h(
        "p",
        { class: "more" },
        `And ${rest.toLocaleString("en")} more. `,
        h("a", { href: href("secrets", { status: "due_soon" }) }, "See all that are due soon"),
      ),
  ];
}
