// Who may call Keyturn: tokens, and trusted OIDC issuers.
import { deleteIssuer, editIssuer, newToken, revokeToken } from "../dialogs/access.js";
import { h } from "../lib/dom.js";
import { count, places, when } from "../lib/format.js";
import { liveList } from "../lib/live.js";
import {
  actions,
  button,
  card,
  empty,
  heading,
  labelled,
  row,
  rowButton,
  table,
} from "../lib/parts.js";

/** @param {Visit} visit */
export const accessPage = ({ session }) => [
  heading("Access", "Give each application its own token, or let it log in through an issuer."),
  tokensCard(session),
  session.may("admin") && issuersCard(session),
];

/** @param {Session} session */
function tokensCard(session) {
  /** @type {(tokens: Token[]) => Child} */
  const render = (tokens) => {
    if (tokens.length === 0)
      return empty("No tokens yet", "Those that you manage are listed here.");
    return table(
      ["Token", "Actions", "Prefixes", "Expires", ""],
      tokens.map((t) =>
        row(
          [h("strong", {}, t.name), h("small", {}, t.id)],
          t.actions.join(", "),
          labelled("On", h("code", {}, places(t.prefixes))),
          labelled("Expires", when(t.expires_at, "Never")),
          rowButton("Revoke", t.name, () => revokeToken(session, t).then(list.reload)),
        ),
      ),
    );
  };
  const list = liveList(session, "tokens", () => ({}), render);
  return card(
    "Tokens",
    button("New token", () => newToken(session).then(list.reload)),
    list.element,
  );
}

/** @param {Session} session */
function issuersCard(session) {
  /** @type {(issuers: Issuer[]) => Child} */
  const render = (issuers) => {
    if (issuers.length === 0)
      return empty("No issuers yet", "With one, CI jobs and workloads need no stored token.");
    return table(
      ["Issuer", "Audience", "Rules", ""],
      issuers.map((i) =>
        row(
          [h("strong", {}, i.name), h("small", {}, i.issuer)],
          labelled("Audience", i.audience),
          count(i.rules.length, "rule"),
          actions(
            rowButton("Edit", i.name, () => editIssuer(session, i).then(list.reload)),
            rowButton("Delete", i.name, () => deleteIssuer(session, i).then(list.reload)),
          ),
        ),
      ),
    );
  };
  const list = liveList(session, "issuers", () => ({}), render);
  return card(
    "Issuers",
    button("Trust an issuer", () => editIssuer(session).then(list.reload)),
    list.element,
  );
}
