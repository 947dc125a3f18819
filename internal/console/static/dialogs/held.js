// The ways out for a secret that is held after a restore.
import { valueFields } from "../fields/value.js";
import { keyturn, valueFlag } from "../lib/command.js";
import { h } from "../lib/dom.js";
import { change } from "../lib/effects.js";
import { dialog } from "../lib/form.js";

/** @type {(session: Session, secret: Secret) => Promise<boolean>} */
export function putValue(session, { path }) {
  const value = valueFields("Value", "The credential that works now.");
  return dialog({
    title: "Enter the right value",
    body: [
      h("p", {}, "It becomes the current version, and is written to the stores."),
      value.element,
    ],
    verb: "Save",
    action: () => change(session, `PUT secrets/${path}`, { data: value.read() }),
    commands: () => [keyturn("put", path, valueFlag(value.read()))],
  });
}

/** @type {(session: Session, secret: Secret) => Promise<boolean>} */
export const confirmValue = (session, { path, version }) =>
  dialog({
    title: "Confirm the value",
    body: h(
      "p",
      {},
      `Keyturn writes version ${version} to the stores, over what they hold, and goes on rotating. If a store has a newer value, that is lost: enter it instead.`,
    ),
    verb: "Confirm",
    action: () => session.call("POST confirm", { path }),
    commands: () => [keyturn("confirm", path)],
  });
