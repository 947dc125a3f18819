// The keys or passwords that a secret has, or had, at its targets.
import { h } from "../lib/dom.js";
import { cause, when } from "../lib/format.js";
import { badge, card, labelled, row, table } from "../lib/parts.js";

/** @type {(path: string, credentials: Issued[], footer: Child) => Child} */
export function credentialsCard(path, credentials, footer) {
  return (
    credentials.length > 0 &&
    card(
      "Credentials",
      null,
      table(
        ["Credential", "State", "Versions", "Made", "Ends"],
        credentials.map((c) =>
          row(
            [
              c.handle === "***ENCRYPTED***"
                ? "Its handle is hidden"
                : c.handle
                  ? h("code", {}, c.handle)
                  : "No handle",
              h("small", {}, c.target),
              h("small", {}, explanation(c, path)),
            ],
            badge(c.state),
            labelled("Versions", c.versions.map((n) => `v${n}`).join(", ") || "None"),
            labelled("Made", when(c.created_at)),
            (c.revoked_at ?? c.revoke_at) &&
              labelled(c.revoked_at ? "Ended" : "Ends", when(c.revoked_at ?? c.revoke_at)),
          ),
        ),
      ),
      footer,
    )
  );
}

/** @type {(credential: Issued, path: string) => string | undefined} */
function explanation({ state, reason, last_error }, path) {
  if (state === "abandoned") return `Not revoked, and may still work: ${reason}.`;
  if (last_error) return cause(last_error, path);
  return reason && `${reason[0].toUpperCase()}${reason.slice(1)}.`;
}
