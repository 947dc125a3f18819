// What needs a person: each thing with its cause, and the buttons that mend it.
import { acknowledge, cancel, canRotate, retry, rotate } from "../dialogs/actions.js";
import { confirmValue, putValue } from "../dialogs/held.js";
import { editStores, editStrategy } from "../dialogs/secret.js";
import { editTemplate } from "../dialogs/template.js";
import { h } from "../lib/dom.js";
import { cause, sentence, words } from "../lib/format.js";
import { button } from "../lib/parts.js";
import { showConsumers } from "./consumers.js";

/** @type {Record<string, [title: string, tone: string, next?: string]>} */
const kinds = {
  held: [
    "Its value may be out of date",
    "bad",
    "Nothing is done to its target or stores until you decide.",
  ],
  blocked: ["Rotation has given up", "bad", "It will not rotate until you retry or cancel."],
  failed: ["The last attempt failed", "bad"],
  revocation_failed: ["The old credential could not be revoked", "bad"],
  store_behind: ["A store lacks the current value", "bad"],
  held_for_consumers: ["Waiting for consumers", "warn"],
  overdue: ["Overdue", "warn"],
  never_revoked: ["A credential was never revoked", "warn", "End it at its target yourself."],
};

/** @typedef {[label: string, allowed: unknown, action: () => Promise<unknown>]} Remedy */

/** @type {(session: Session, secret: Secret, item: Attention) => Remedy[]} */
function remedies(session, secret, { kind, rotation_id: id = "", credential_id }) {
  const { path, effective_strategy: strategy, last_rotation_id } = secret;
  const [mayRotate, mayWrite] = [session.may("rotate", path), session.may("write", path)];
  /** @type {Remedy} */
  const again = ["Retry", mayRotate && id, () => retry(session, secret, id)];
  /** @type {Remedy} */
  const anew = [
    strategy === "manual" ? "Give a new value" : "Rotate",
    canRotate(session, secret),
    () => rotate(session, secret),
  ];
  /** @type {Remedy} */
  const edit =
    strategy === "template"
      ? [
          "Edit the template",
          mayWrite && session.may("read", path),
          () => editTemplate(session, secret),
        ]
      : ["Edit the strategy", session.may("admin", path), () => editStrategy(session, secret)];
  /** @type {(what: "rotation" | "revocation") => Remedy} */
  const giveUp = (what) => ["Cancel", mayRotate, () => cancel(session, what, id)];
  switch (kind) {
    case "held":
      return [
        ["Enter the right value", mayWrite, () => putValue(session, secret)],
        ["Confirm this value", mayWrite && mayRotate, () => confirmValue(session, secret)],
        [
          "Go on from the backup",
          mayRotate && last_rotation_id,
          () => retry(session, secret, last_rotation_id ?? ""),
        ],
      ];
    case "blocked":
    case "failed":
      return id ? [again, giveUp("rotation"), edit] : [anew, edit];
    case "revocation_failed":
      return [again, giveUp("revocation")];
    case "store_behind":
      return [again, ["Edit the stores", session.may("admin"), () => editStores(session, secret)]];
    case "held_for_consumers":
      return [["See the consumers", true, () => showConsumers(session, path)]];
    case "overdue":
      return [anew];
    case "never_revoked":
      return [["Mark as ended", mayRotate, () => acknowledge(session, secret, credential_id)]];
    default:
      return [];
  }
}

/**
 * @param {Session} session
 * @param {Secret} secret
 * @param {() => unknown} changed
 */
export const attentionOf = (session, secret, changed) =>
  (secret.attention ?? []).map((item) => {
    const [title, tone, next] = kinds[item.kind] ?? [words(item.kind), "warn"];
    const message = cause(item.message, secret.path);
    const text = tone === "bad" ? `Cause: ${message}` : sentence(message);
    const willRetry = item.kind === "failed" && item.rotation_id && "Keyturn will try again.";
    return {
      tone,
      text: [
        h("strong", {}, title),
        h("p", {}, text),
        (next ?? willRetry) && h("small", {}, next ?? willRetry),
      ],
      buttons: remedies(session, secret, item)
        .filter(([, allowed]) => allowed)
        .map(([label, , action]) => button(label, () => action().then(changed))),
    };
  });
