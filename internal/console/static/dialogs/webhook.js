// The receivers of events.
import { settingsFields } from "../fields/settings.js";
import { flagsOf, keyturn, textOfFile } from "../lib/command.js";
import { h } from "../lib/dom.js";
import { dialog, field, input } from "../lib/form.js";
import { changes, encode } from "../lib/json.js";
import { showSigningSecret } from "./value.js";

const usualEvents = [
  "rotation.due",
  "rotation.overdue",
  "rotation.failed",
  "secret.rotated",
  "secret.revoked",
];

/** @type {Setting[]} */
const settings = [
  { name: "name", label: "Name", type: "string", required: true, example: "alerts", help: "" },
  {
    name: "url",
    label: "URL",
    type: "string",
    required: true,
    example: "https://hooks.example.com/keyturn",
    help: "It gets a POST for each event.",
  },
  {
    name: "prefix",
    label: "Prefix",
    type: "string",
    help: "It hears of the secrets under this, and / is all of them. Left empty, it hears only from policies that name it.",
  },
  {
    name: "format",
    label: "Format",
    type: "string",
    choices: ["json", "slack"],
    default: "json",
    help: "slack sends one sentence, for an incoming webhook of Slack's.",
  },
  {
    name: "events",
    label: "Events",
    type: "list",
    choices: [...usualEvents, "revocation.held", "store.failed", "store.recovered"],
    default: usualEvents,
    help: "It gets only those that are ticked.",
  },
  {
    name: "signature",
    label: "Signature",
    type: "string",
    choices: ["standard", "scaivault"],
    default: "standard",
    help: "standard is that of Standard Webhooks.",
  },
];

const forTheReceiver = "The receiver checks each event's signature with it.";

/** @type {(session: Session, webhook?: Webhook) => Promise<void>} */
export async function editWebhook(session, webhook) {
  const prefix = webhook ? webhook.filters && (webhook.filters.path_prefix || "/") : "/";
  const fields = settingsFields(settings, JSON.stringify({ ...webhook, prefix }));
  const before = webhook ? fields.read() : {};
  const changed = () => JSON.parse(encode(changes(before, fields.read())));
  /** @type {string | undefined} */
  let made;
  await dialog({
    title: webhook ? "Edit the webhook" : "New webhook",
    wide: true,
    body: fields.element,
    verb: "Save",
    async action() {
      const { prefix, ...body } = changed();
      if (body.events?.length === 0) throw new Error("Tick at least one event.");
      body.filters = prefix && { path_prefix: prefix };
      if (webhook) await session.call(`PATCH webhooks/${webhook.id}`, body);
      else made = (await session.call("POST webhooks", body)).secret;
    },
    commands() {
      // A URL may be a credential, as Slack's is.
      const { name, url, ...rest } = changed();
      const flags = flagsOf({ ...rest, name: webhook && name });
      if (url) flags.unshift(["--url", textOfFile("url.txt")]);
      if (!webhook) return [keyturn("webhook create", name ?? "NAME", ...flags)];
      return flags.length > 0 ? [keyturn("webhook edit", webhook.name, ...flags)] : [];
    },
  });
  await showSigningSecret(made, forTheReceiver);
}

/** @type {(session: Session, webhook: Webhook) => Promise<void>} */
export async function replaceSigningSecret(session, { id, name }) {
  const overlap = input({ placeholder: "24h" });
  const read = () => ({ overlap: overlap.value.trim() || undefined });
  /** @type {string | undefined} */
  let made;
  await dialog({
    title: "Replace the signing secret",
    body: field("Overlap", overlap, "How long the old secret signs too. After a leak, use 0s."),
    verb: "Replace",
    async action() {
      made = (await session.call(`POST webhooks/${id}/rotate-secret`, read())).secret;
    },
    commands: () => [keyturn("webhook rotate-secret", name, ...flagsOf(read()))],
  });
  await showSigningSecret(made, forTheReceiver);
}

/** @type {(session: Session, webhook: Webhook) => Promise<boolean>} */
export const deleteWebhook = (session, { id, name }) =>
  dialog({
    title: "Delete the webhook",
    body: h("p", {}, h("strong", {}, name), " gets no more events."),
    verb: "Delete",
    danger: true,
    action: () => session.call(`DELETE webhooks/${id}`),
    commands: () => [keyturn("webhook delete", name)],
  });
