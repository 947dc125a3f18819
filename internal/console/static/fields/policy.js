// A policy's fields.
import { flagsOf, keyturn } from "../lib/command.js";
import { change } from "../lib/effects.js";
import { checkbox, field, grid, input } from "../lib/form.js";
import { changes } from "../lib/json.js";
import { scheduleFields } from "./schedule.js";

const flagNames = {
  grace_period: "grace",
  secret_policy_id: "secret-policy",
  webhook_ids: "webhook",
};

/**
 * @param {Session} session
 * @param {Policy} [policy] What the fields begin with.
 * @param {string} [newName] If given, they make a new policy for one secret, and edit none.
 */
export function policyFields(session, policy, newName) {
  const edited = newName === undefined ? policy : undefined;
  const name = input({ value: newName ?? policy?.name, required: true, placeholder: "monthly" });
  const grace = input({
    value: policy?.grace_is_default === false && policy.grace_period,
    placeholder: "48h, or one period if shorter",
  });
  const wait = input({
    value: policy?.wait_for_consumers !== "0s" && policy?.wait_for_consumers,
    placeholder: "0s",
  });
  const warn = input({ value: policy?.warn_before.join(", "), placeholder: "7d, 1d" });
  const generate = checkbox(policy?.auto_generate);
  const times = scheduleFields(session, policy);
  const read = () => ({
    name: name.value.trim(),
    ...times.read(),
    grace_period: grace.value.trim() || undefined,
    wait_for_consumers: wait.value.trim() || undefined,
    warn_before: warn.value.trim() || undefined,
    auto_generate: edited ? generate.checked : generate.checked || undefined,
  });
  const before = read();
  // Only what the user changed is sent, so that another's edit of the rest stands.
  const body = () => (edited ? changes(before, read()) : { ...copied(policy, read()), ...read() });
  const isSame = () => Object.keys(body()).length === 0;
  return {
    element: [
      grid(
        field("Name", name),
        times.element,
        field("Grace period", grace, "How long an old value goes on working."),
        field(
          "Wait for consumers",
          wait,
          "How much longer, at most, while a program still holds it.",
        ),
        field("Warn before", warn, "Sends the event rotation.due this far ahead."),
      ),
      newName === undefined &&
        field(
          "Generate values for secrets with no strategy",
          generate,
          "Each is replaced by random text, even a vendor's key. Otherwise they wait for a person.",
        ),
    ],
    read,
    commands() {
      if (!edited)
        return [
          keyturn(
            "policy create",
            read().name,
            ...flagsOf({ ...body(), name: undefined }, flagNames),
          ),
        ];
      return isSame() ? [] : [keyturn("policy edit", edited.name, ...flagsOf(body(), flagNames))];
    },
    /** @returns {Promise<Policy>} */
    async save() {
      if (!edited) return session.call("POST rotation/policies", body());
      return isSame() ? edited : change(session, `PATCH rotation/policies/${edited.id}`, body());
    },
  };
}

/**
 * The settings that have no field, which a secret keeps when it leaves a policy for its own.
 * @type {(policy: Policy | undefined, typed: {cron?: string}) => object | undefined}
 */
const copied = (policy, { cron }) =>
  policy && {
    window: (cron && policy.window) || undefined,
    after_grace: policy.after_grace,
    max_attempts: policy.max_attempts,
    retry_backoff: policy.retry_backoff,
    secret_policy_id: policy.secret_policy_id ?? undefined,
    webhook_ids: policy.webhook_ids.length > 0 ? policy.webhook_ids : undefined,
  };
