// What a person does to a rotation. Each dialog says what will follow before it is done.
import { trialNotices } from "../fields/strategy.js";
import { valueFields } from "../fields/value.js";
import { flagsOf, keyturn, valueFlag } from "../lib/command.js";
import { h } from "../lib/dom.js";
import { change } from "../lib/effects.js";
import { checkbox, dialog, field, input } from "../lib/form.js";
import { toast } from "../lib/parts.js";
import { ApiError } from "../lib/session.js";

const twoSlots = ["external", "postgres", "mysql", "aws-iam", "vendor"];

/**
 * Reports whether a secret has versions of its own, as a source and a template do not.
 * @param {Secret} secret
 */
export const isStored = (secret) => !["source", "template"].includes(secret.effective_strategy);

/** @type {(session: Session, secret: Secret) => boolean} */
export const canRotate = (session, secret) =>
  !secret.held &&
  isStored(secret) &&
  session.may("rotate", secret.path) &&
  (secret.effective_strategy !== "manual" || session.may("write", secret.path));

/** @type {(session: Session, secret: Secret) => Promise<boolean>} */
export function rotate(session, secret) {
  const { path, version, warnings, held_by: holders, effective_strategy: strategy } = secret;
  const value =
    strategy === "manual"
      ? valueFields("New value", "A credential that already works.")
      : undefined;
  const [grace, force] = [input({ placeholder: "As usual" }), checkbox()];
  const options = () => ({
    grace_period: grace.value.trim() || undefined,
    force: force.checked || undefined,
  });
  return dialog({
    title: "Rotate now",
    body: [
      h("p", {}, h("code", {}, path), ` gets version ${version + 1}.`),
      warnings?.map((warning) => h("p", { class: "notice warn" }, warning)),
      value?.element,
      field("Grace period", grace, [
        "How long the old value goes on working, such as 1h. After a leak, use 0s. ",
        "If you enter one, Keyturn waits for no consumer, and stops waiting for those of older values too.",
        twoSlots.includes(strategy) && " So it may destroy a credential that one still holds.",
        holders && h("strong", {}, ` That can lock out ${holders.join(", ")}.`),
      ]),
      twoSlots.includes(strategy) &&
        field(
          "Force",
          force,
          "Some targets have room for only two credentials. Destroy the previous one to make room, even if it is in its grace period or a consumer holds it.",
        ),
    ],
    verb: "Rotate",
    // That it rotates at once is what the user has asked for.
    action: () =>
      change(session, "POST rotate", { path, value: value?.read(), ...options() }, [
        { code: "rotates_now", message: "" },
      ]),
    commands: () => [
      keyturn(
        "rotate",
        path,
        valueFlag(value?.read()),
        ...flagsOf(options(), { grace_period: "grace" }),
      ),
    ],
  });
}

/** @type {(session: Session, path: string, previous: number) => Promise<boolean>} */
export const rollBack = (session, path, previous) =>
  dialog({
    title: "Roll back",
    body: h(
      "p",
      {},
      `The value of version ${previous} becomes current again, as a new version. The value that it replaces gets a grace period of its own.`,
    ),
    verb: "Roll back",
    action: () => session.call("POST rollback", { path }),
    commands: () => [keyturn("rollback", path)],
  });

/** @type {(session: Session, secret: Secret, rotationID: string) => Promise<void>} */
export async function retry(session, secret, rotationID) {
  try {
    await session.call(`POST rotations/${rotationID}/retry`);
    toast("Trying again.");
  } catch (error) {
    const isOver = error instanceof ApiError && error.remedy === "rotate";
    if (!isOver || !canRotate(session, secret)) throw error;
    await rotate(session, secret); // it left nothing to go on with, so the way out is a new one
  }
}

const outcomes = {
  revocation:
    "Keyturn stops trying to end the old credential, which may go on working until you end it yourself.",
  rotation:
    "Keyturn gives this rotation up. If the target may already hold the new value, that value is kept.",
};

/** @type {(session: Session, what: keyof typeof outcomes, rotationID: string) => Promise<boolean>} */
export const cancel = (session, what, rotationID) =>
  dialog({
    title: `Cancel the ${what}`,
    body: h("p", {}, outcomes[what]),
    verb: `Give up the ${what}`,
    dismiss: "Go back",
    action: () => session.call(`POST rotations/${rotationID}/cancel`),
    commands: () => [keyturn("cancel", rotationID)],
  });

/** @type {(session: Session, secret: Secret, credential_id?: string) => Promise<boolean>} */
export const acknowledge = (session, { path }, credential_id) =>
  dialog({
    title: "Mark it as ended",
    body: h(
      "p",
      {},
      "First end the old credential at its target yourself. This only takes it off the list, and revokes nothing.",
    ),
    verb: "I have ended it",
    action: () => session.call("POST acknowledge", { path, credential_id }),
    commands: () => [
      [["keyturn", "acknowledge", "--", path], credential_id ? [credential_id] : []],
    ],
  });

/** @type {(session: Session, consumer: Consumer) => Promise<boolean>} */
export const dismiss = (session, { id, name }) =>
  dialog({
    title: "Dismiss the consumer",
    body: h(
      "p",
      {},
      "Keyturn stops waiting for ",
      h("strong", {}, name),
      ", for every secret that it holds. If it is still running, its old credential may be revoked while it is in use.",
    ),
    verb: "Dismiss",
    danger: true,
    action: () => session.call(`DELETE consumers/${id}`),
    commands: () => [keyturn("dismiss", id)],
  });

/** @type {(session: Session, secret: Secret) => Promise<boolean>} */
export const testConnection = async (session, { path, effective_strategy: strategy }) =>
  dialog({
    title: "Connection test",
    body: trialNotices(await session.call("POST check", { path }), strategy),
    commands: () => [keyturn("check", path)],
  });
