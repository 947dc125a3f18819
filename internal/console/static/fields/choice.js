// The choice of a policy for one secret.
import { fill, h } from "../lib/dom.js";
import { Declined, field, select } from "../lib/form.js";
import { count, schedule, scheduleAndGrace } from "../lib/format.js";
import { notice } from "../lib/parts.js";
import { ApiError } from "../lib/session.js";
import { policyFields } from "./policy.js";

/**
 * It edits a policy only if no other secret has it.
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
  const unshared = current?.secrets_count === 1 ? policyFields(session, current) : undefined;
  const edited = () => (choice.value === currentID ? unshared : undefined);
  const chosen = () => policies.find(({ id }) => id === choice.value);
  const isOwn = () => choice.value === "new";
  /** @type {() => {interval?: string | null, cron?: string | null, timezone?: string | null, grace_period?: string, wait_for_consumers?: string, is_active?: boolean} | undefined} */
  const read = () => (isOwn() ? own.read() : chosen());
  const shown = h("div", { class: "stack" });
  const show = () => {
    const policy = chosen();
    const leavesPause = current?.is_active === false && (isOwn() || policy?.is_active);
    fill(
      shown,
      leavesPause && notice("warn", "Its policy is paused. With this one, it rotates again."),
      isOwn() ? own.element : (edited()?.element ?? (policy && summary(policy))),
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
    commands: () => (isOwn() ? own.commands() : (edited()?.commands() ?? [])),
    /** Whether the secret keeps the policy that it has. */
    stays: () => choice.value === currentID,
    name: () => (isOwn() ? own.read().name : chosen()?.name),
    /**
     * Saves the policy, and then gives it to the secret.
     * @template T
     * @param {(id: string | null) => Promise<T>} put
     */
    async saveThen(put) {
      if (edited()) {
        const { secrets_count } = await session.call(`GET rotation/policies/${currentID}`);
        if (secrets_count > 1)
          throw new Error("Another secret has this policy now. Choose a new one for this secret.");
        await unshared?.save();
      }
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
    `${scheduleAndGrace(policy)}. `,
    `It has ${count(policy.secrets_count, "secret")}${policy.is_active ? "" : ", and is paused"}. `,
    "To give this secret other times, choose a new policy.",
  ]);
