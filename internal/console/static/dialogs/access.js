// Tokens, and the OIDC issuers whose tokens Keyturn trusts.
import { settingsFields } from "../fields/settings.js";
import { flagsOf, keyturn } from "../lib/command.js";
import { h } from "../lib/dom.js";
import { checkbox, dialog, field, fieldset, itemsOf } from "../lib/form.js";
import { count } from "../lib/format.js";
import { changes, encode } from "../lib/json.js";
import { actions, button } from "../lib/parts.js";
import { showOnce } from "./value.js";

/** @type {Setting} */
const name = { name: "name", label: "Name", type: "string", help: "", required: true };

/** @type {Setting[]} */
const grant = [
  {
    name: "actions",
    label: "Actions",
    type: "list",
    choices: ["read", "write", "rotate", "audit", "admin"],
    default: ["read"],
    help: "An application needs only read. admin includes all the others.",
  },
  {
    name: "prefixes",
    label: "Prefixes",
    type: "list",
    required: true,
    example: "shop/prod",
    help: "Where it may act, with commas between. / is the whole tenant.",
  },
];

/** @param {Session} session */
export async function newToken(session) {
  const fields = settingsFields([
    { ...name, example: "shop-web", help: "The audit trail shows it." },
    ...grant,
    {
      name: "expires_in",
      label: "Expires in",
      type: "string",
      example: "90d",
      help: "Left empty, it lasts as long as your own token.",
    },
  ]);
  let token = "";
  await dialog({
    title: "New token",
    wide: true,
    body: fields.element,
    verb: "Create",
    async action() {
      ({ token } = await session.call("POST tokens", fields.read()));
    },
    commands() {
      const { name = "NAME", ...rest } = fields.read();
      return [keyturn("token create", name, ...flagsOf(rest, { prefixes: "prefix" }))];
    },
  });
  if (token) await showOnce("The token", token, "Copy it now. It is shown this once.");
}

/** @type {(session: Session, token: Token) => Promise<boolean>} */
export const revokeToken = (session, token) =>
  end(session, token, {
    title: "Revoke the token",
    text: `${token.id === session.me.id ? " is the token that you are signed in with. It" : ""} stops working at once.`,
    verb: "Revoke",
    route: "tokens",
    command: "token revoke",
  });

/** @type {(session: Session, issuer: Issuer) => Promise<boolean>} */
export const deleteIssuer = (session, issuer) =>
  end(session, issuer, {
    title: "Delete the issuer",
    text: " is no longer trusted, and its callers are refused.",
    verb: "Delete",
    route: "issuers",
    command: "issuer delete",
  });

/**
 * Ends a token or an issuer, and offers to end the tokens that were made with it.
 * @param {Session} session
 * @param {{id: string, name: string}} subject
 * @param {Record<"title" | "text" | "verb" | "route" | "command", string>} wording
 */
async function end(session, { id, name }, { title, text, verb, route, command }) {
  /** @type {Listing<Token>} */
  const { items } = await session.list("tokens", { descends_from: id }, Infinity);
  const cascade = checkbox();
  return dialog({
    title,
    body: [
      h("p", {}, h("strong", {}, name), text),
      items.length > 0 &&
        field(
          `Also revoke the ${count(items.length, "token")} made with it`,
          cascade,
          `Otherwise these go on working: ${items.map((token) => token.name).join(", ")}.`,
        ),
    ],
    verb,
    danger: true,
    action: () => session.call(`DELETE ${route}/${id}${cascade.checked ? "?cascade=true" : ""}`),
    commands: () => [keyturn(command, id, cascade.checked && ["--cascade"])],
  });
}

/** @type {Setting[]} */
const issuerSettings = [
  { ...name, example: "ci" },
  {
    name: "issuer",
    label: "Issuer URL",
    type: "string",
    required: true,
    example: "https://token.actions.githubusercontent.com",
    help: "What its tokens have as iss.",
  },
  {
    name: "audience",
    label: "Audience",
    type: "string",
    required: true,
    example: "keyturn",
    help: "What they must have as aud.",
  },
  { name: "rules", label: "Rules", type: "json", help: "", control: rulesControl },
  { name: "jwks_url", label: "URL of its keys", type: "string", help: "In place of discovery." },
  {
    name: "jwks",
    label: "Or its key set",
    type: "json",
    help: "A JWKS, for an issuer that Keyturn cannot reach.",
  },
];

/** @type {(session: Session, issuer?: Issuer) => Promise<boolean>} */
export function editIssuer(session, issuer) {
  const fields = settingsFields(issuerSettings, JSON.stringify(issuer), 4);
  const before = issuer ? fields.read() : {};
  const body = () => JSON.parse(encode(changes(before, fields.read())));
  return dialog({
    title: issuer ? "Edit the issuer" : "Trust an issuer",
    wide: true,
    body: fields.element,
    verb: "Save",
    action: () => session.call(issuer ? `PATCH issuers/${issuer.id}` : "POST issuers", body()),
    commands() {
      const { name, rules, ...rest } = body();
      const given = { ...rest, name: issuer && name, rules: rules && JSON.stringify(rules) };
      const flags = flagsOf(given, { issuer: "url" });
      if (!issuer) return [keyturn("issuer create", name ?? "NAME", ...flags)];
      return flags.length > 0 ? [keyturn("issuer edit", issuer.name, ...flags)] : [];
    },
  });
}

/** @type {Setting} */
const claims = {
  name: "claims",
  label: "Claims",
  type: "string",
  multiline: true,
  required: true,
  example: "repository_id=123456",
  help: "One NAME=VALUE on each line. All must match, and * stands for any text.",
};

/**
 * @param {string} [stored]
 * @returns {Fields<unknown>}
 */
function rulesControl(stored) {
  const list = h("div", { class: "stack" });
  /** @type {Set<Fields<object>>} */
  const forms = new Set();
  /** @param {Rule} [rule] */
  const add = (rule) => {
    const lines = Object.entries(rule?.claims ?? {}).map((pair) => pair.join("="));
    const json = rule && JSON.stringify({ ...rule, claims: lines.join("\n") });
    const form = settingsFields([claims, ...grant], json);
    const remove = () => {
      forms.delete(form);
      element.remove();
      more.focus();
      list.dispatchEvent(new Event("change", { bubbles: true }));
    };
    const element = h(
      "div",
      { class: "stack rule" },
      form.element,
      actions(button("Remove this rule", remove, { class: "small" })),
    );
    forms.add(form);
    list.append(element);
    return element;
  };
  const more = button("Add a rule", () => add().querySelector("textarea")?.focus());
  for (const rule of stored ? JSON.parse(stored) : [undefined]) add(rule);
  return {
    element: fieldset("Rules", list, actions(more)),
    read: () =>
      [...forms].map((form) => {
        const rule = JSON.parse(encode(form.read()));
        return { ...rule, claims: Object.fromEntries(itemsOf(rule.claims ?? "", /\n/).map(claim)) };
      }),
  };
}

/** @param {string} line */
function claim(line) {
  const pair = line.match(/^(.+?)\s*=\s*(.*)$/);
  if (!pair) throw new Error("claims: each line must be NAME=VALUE");
  return pair.slice(1);
}
