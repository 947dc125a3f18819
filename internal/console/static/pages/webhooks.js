// The receivers of events, and what each was sent.
import { h, href } from "../lib/dom.js";
import { when } from "../lib/format.js";
import { liveList } from "../lib/live.js";
import {
  badge,
  button,
  card,
  empty,
  heading,
  labelled,
  row,
  secretLink,
  table,
  toast,
} from "../lib/parts.js";

/** @param {Visit} visit */
export function webhooksPage({ session, query }) {
  const id = query.get("id");
  return id
    ? deliveriesPage(session, `webhooks/${encodeURIComponent(id)}`)
    : [
        heading("Webhooks", "They hear when a secret rotates, falls due or fails."),
        h("div", { class: "card" }, liveList(session, "webhooks", () => ({}), receivers).element),
      ];
}

/** @param {Webhook[]} webhooks */
function receivers(webhooks) {
  if (webhooks.length === 0) {
    return empty("No webhooks yet", [
      "Declare one in a manifest, and run ",
      h("code", {}, "keyturn apply"),
      ". Its deliveries will be listed here.",
    ]);
  }
  // The rest of an address may be a credential, as Slack's is.
  return table(
    ["Webhook", "Host", ""],
    webhooks.map(({ id, name, url }) =>
      row(
        h("strong", {}, name),
        URL.parse(url)?.host,
        h(
          "a",
          { href: href("webhooks", { id }), "aria-label": `Deliveries to ${name}` },
          "Deliveries",
        ),
      ),
    ),
  );
}

/** @type {(session: Session, route: string) => Child} */
function deliveriesPage(session, route) {
  const list = liveList(session, `${route}/deliveries`, () => ({}), deliveries);
  const title = h("span", {}, "Webhook");
  session.call(`GET ${route}`).then(
    ({ name }) => title.replaceChildren(name),
    () => {},
  ); // the listing reports a failure
  const test = async () => {
    const { error, status_code } = await session.call(`POST ${route}/test`);
    toast(error ?? `The receiver answered ${status_code}.`, error ? "bad" : "plain");
    await list.reload();
  };
  return [
    h(
      "nav",
      { class: "crumbs", "aria-label": "Back" },
      h("a", { href: href("webhooks") }, "All webhooks"),
    ),
    heading(
      title,
      "A failed delivery is tried again for a day.",
      button("Send a test event", test),
    ),
    card("Deliveries", null, list.element),
  ];
}

/** @param {Delivery[]} sent */
function deliveries(sent) {
  if (sent.length === 0)
    return empty(
      "Nothing sent yet",
      "It gets the events of policies that name it, and those that its filters match.",
    );
  return table(
    ["Event", "Outcome", "Secret", "Answer", "Attempts", "Last tried"],
    sent.map((d) =>
      row(
        [
          d.event_type,
          d.error && h("small", {}, d.error),
          d.next_attempt_at && h("small", {}, "Next attempt ", when(d.next_attempt_at)),
        ],
        badge(d.status),
        d.path && secretLink(d.path),
        labelled("Answer", String(d.status_code ?? "none")),
        labelled("Attempts", String(d.attempts)),
        when(d.last_attempt_at),
      ),
    ),
  );
}
