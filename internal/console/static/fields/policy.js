// A policy's fields, and the choice of a policy for one secret.
import { flagsOf, keyturn } from "../lib/command.js";
import { fill, h } from "../lib/dom.js";
import { change } from "../lib/effects.js";
import { checkbox, Declined, field, grid, input, select } from "../lib/form.js";
import { count, schedule } from "../lib/format.js";
import { changes } from "../lib/json.js";
import { notice } from "../lib/parts.js";
import { ApiError } from "../lib/session.js";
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

/**
 * The choice of a secret's policy. It never edits a policy that exists.
 * @param {Session} session
 * @param {string} path
 * @param {string | null} [currentID] Left out for a new secret.
 */
export async function policyChoice(session, path, currentID) {
  /** @type {Listing<Policy>} */
  const { items: policies } = await session.list("rotation/policies", {}, Infinity);
  const base = path.replaceAll("/", "-").slice(-56);
  let name = base;
  for (let n = 2; policies.some((p) => p.name === name); n++) name = `${base}-${n}`;
  const current = policies.find(({ id }) => id === currentID);
  const own = policyFields(session, current, name);
  const chosen = () => policies.find(({ id }) => id === choice.value);
  const isOwn = () => choice.value === "new";
  /** @type {() => {interval?: string | null, cron?: string | null, timezone?: string | null, grace_period?: string, is_active?: boolean} | undefined} */
  const read = () => (isOwn() ? own.read() : chosen());
  const shown = h("div", { class: "stack" });
  const show = () => {
    const policy = chosen();
    const leavesPause = current?.is_active === false && (isOwn() || policy?.is_active);
    fill(
      shown,
      leavesPause && notice("warn", "Its policy is paused. With this one, it rotates again."),
      isOwn() ? own.element : policy && summary(policy),
    );
  };
  const choice = select(
    [
      ["new", "A new one, for this secret alone"],
      ...policies.map((p) => [p.id, `${p.name} · ${schedule(p)}`]),
      ["", "None: rotate only on request"],
    ],
    currentID ?? "new",
    { onchange: show },
  );
  show();
  return {
    element: [field("Policy", choice, "A policy says when to rotate."), shown],
    /** The chosen policy's id, unless it has yet to be made. */
    id: () => chosen()?.id,
    read,
    /** When a secret that is rotated now would next fall due. It throws for a wrong schedule. */
    async nextTime() {
      if (!read()) return undefined;
      const { interval, cron, timezone } = read() ?? {};
      const asked = interval ? { interval } : { cron, timezone: timezone ?? undefined };
      return (await session.call("POST rotation/preview", asked)).times[0];
    },
    commands: () => (isOwn() ? own.commands() : []),
    name: () => (isOwn() ? own.read().name : chosen()?.name),
    /**
     * Makes the policy if it is new, and then saves the secret.
     * @template T
     * @param {(id: string | null) => Promise<T>} put
     */
    async saveThen(put) {
      if (!isOwn()) return put(choice.value || null);
      const { id } = await own.save();
      try {
        return await put(id);
      } catch (error) {
        // After a refusal, the policy would be left with no secret and its name taken.
        const refused = error instanceof ApiError && error.status >= 400 && error.status < 500;
        if (refused || error instanceof Declined)
          await session.call(`DELETE rotation/policies/${id}`);
        throw error;
      }
    },
  };
}

/** @param {Policy} policy */
const summary = (policy) =>
  notice(policy.is_active ? "plain" : "warn", [
    `${schedule(policy)}, with ${policy.grace_period} of grace. `,
    `It has ${count(policy.secrets_count, "secret")}${policy.is_active ? "" : ", and is paused"}. `,
    "To give this secret other times, choose a new policy.",
  ]);
