// The receivers of events, and what each was sent.
import { deleteWebhook, editWebhook, replaceSigningSecret } from "../dialogs/webhook.js";
import { h, href } from "../lib/dom.js";
import { when } from "../lib/format.js";
import { liveList } from "../lib/live.js";
import {
  actions,
  badge,
  button,
  card,
  empty,
  heading,
  labelled,
  row,
  rowButton,
  secretLink,
  table,
  toast,
} from "../lib/parts.js";

/** @param {Visit} visit */
export function webhooksPage({ session, query }) {
  const id = query.get("id");
  if (id) return deliveriesPage(session, `webhooks/${encodeURIComponent(id)}`);
  /** @type {import("../lib/live.js").Live<Listing<Webhook>>} */
  const list = liveList(
    session,
    "webhooks",
    () => ({}),
    (all) => receivers(session, all, list.reload),
  );
  return [
    heading(
      "Webhooks",
      "They hear when a secret rotates, falls due or fails.",
      button("New webhook", () => editWebhook(session).then(list.reload), { class: "primary" }),
    ),
    h("div", { class: "card" }, list.element),
  ];
}

/** @type {(session: Session, webhooks: Webhook[], changed: () => unknown) => Child} */
function receivers(session, webhooks, changed) {
  if (webhooks.length === 0)
    return empty("No webhooks yet", "Without one, nobody is told when a rotation fails.");
  return table(
    ["Webhook", "Hears of", "Deliveries", ""],
    webhooks.map((w) =>
      row(
        // The rest of an address may be a credential, as Slack's is.
        [h("strong", {}, w.name), h("small", {}, URL.parse(w.url)?.host)],
        w.filters ? w.filters.path_prefix || "Every secret" : "Only policies that name it",
        h(
          "a",
          { href: href("webhooks", { id: w.id }), "aria-label": `Deliveries to ${w.name}` },
          "Deliveries",
        ),
        actions(
          rowButton("Edit", w.name, () => editWebhook(session, w).then(changed)),
          rowButton("New secret", `for ${w.name}`, () => replaceSigningSecret(session, w)),
          rowButton("Delete", w.name, () => deleteWebhook(session, w).then(changed)),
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
