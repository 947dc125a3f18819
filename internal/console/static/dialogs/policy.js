// What a person does to a policy, and so to all of its secrets.
import { policyFields } from "../fields/policy.js";
import { keyturn } from "../lib/command.js";
import { h } from "../lib/dom.js";
import { change } from "../lib/effects.js";
import { dialog } from "../lib/form.js";
import { count } from "../lib/format.js";
import { notice, toast } from "../lib/parts.js";

/** @typedef {(session: Session, policy: Policy) => Promise<boolean>} Act */

/**
 * Reads a policy again, so that a dialog counts the secrets that it has now.
 * @type {(session: Session, policy: Policy) => Promise<Policy & {route: string, secrets: string}>}
 */
async function fresh(session, { id }) {
  const route = `rotation/policies/${id}`;
  const policy = await session.call(`GET ${route}`);
  return { ...policy, route, secrets: count(policy.secrets_count, "secret") };
}

/** @type {(session: Session, policy?: Policy) => Promise<boolean>} */
export async function editPolicy(session, listed) {
  const policy = listed && (await fresh(session, listed));
  const fields = policyFields(session, policy);
  return dialog({
    title: policy ? "Edit policy" : "New policy",
    wide: true,
    body: [
      !!policy?.secrets_count &&
        notice("info", `A change to this policy affects ${policy.secrets}.`),
      fields.element,
    ],
    verb: "Save",
    action: fields.save,
    commands: fields.commands,
  });
}

/** @type {Act} */
export async function pause(session, policy) {
  const { name, route, secrets } = await fresh(session, policy);
  return dialog({
    title: "Pause the policy",
    body: [
      h("p", {}, "Pausing ", h("strong", {}, name), " affects ", h("strong", {}, secrets), "."),
      h(
        "p",
        {},
        "It starts no rotation until you resume it. Values stay readable, and revocations that are owed still run.",
      ),
    ],
    verb: `Pause ${secrets}`,
    action: () => session.call(`POST ${route}/disable`),
    commands: () => [keyturn("policy disable", name)],
  });
}

/** @type {Act} */
export async function resume(session, policy) {
  const { name, route, secrets } = await fresh(session, policy);
  return dialog({
    title: "Resume the policy",
    body: h(
      "p",
      {},
      "Any secret of ",
      h("strong", {}, name),
      " that fell due during the pause rotates now.",
    ),
    verb: `Resume ${secrets}`,
    action: () => change(session, `PATCH ${route}`, { is_active: true }),
    commands: () => [keyturn("policy enable", name)],
  });
}

/** @type {Act} */
export async function rotateAll(session, policy) {
  const { name, route, secrets } = await fresh(session, policy);
  return dialog({
    title: "Rotate the policy's secrets",
    body: h(
      "p",
      {},
      "Each secret of ",
      h("strong", {}, name),
      " rotates now. A manual one falls due, and waits for its value. One that cannot begin is skipped.",
    ),
    verb: `Rotate ${secrets}`,
    action: async () => {
      await change(session, `POST ${route}/rotate`, {});
      toast("The request is accepted. Each secret's page shows how it ends.");
    },
    commands: () => [[["keyturn", "rotate", "--policy", name]]],
  });
}

/** @type {Act} */
export async function deletePolicy(session, policy) {
  const { name, route, secrets } = await fresh(session, policy);
  return dialog({
    title: "Delete the policy",
    body: h(
      "p",
      {},
      h("strong", {}, name),
      ` has ${secrets}. They keep their values, and no longer rotate on a schedule.`,
    ),
    verb: "Delete",
    danger: true,
    action: () => session.call(`DELETE ${route}`),
    commands: () => [keyturn("policy delete", name)],
  });
}
