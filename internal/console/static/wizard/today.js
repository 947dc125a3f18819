// The credential that is in use before the first rotation.
import { loginFields, valueFields } from "../fields/value.js";
import { fill, h } from "../lib/dom.js";
import { Declined, radios } from "../lib/form.js";
import { sentence } from "../lib/format.js";
import { encode } from "../lib/json.js";
import { messageOf, notice } from "../lib/parts.js";

/** @param {import("../fields/strategy.js").StrategyForm} strategy */
export function todayFields(strategy) {
  const [keys, { name }, settings] = [strategy.valueKeys(), strategy.kind, strategy.read()];
  const user = settings.users?.[0] ?? (name === "redis" ? settings.user : undefined);
  const refusal = h("div");
  const value =
    keys.length > 0
      ? loginFields(keys, user, refusal)
      : valueFields("Value", "Exactly as applications use it now.", refusal);
  /** @returns {Record<string, unknown>} The value's keys, if it is an object. */
  const parts = () => {
    try {
      const data = JSON.parse(encode(value.read()));
      return data?.constructor === Object ? data : {};
    } catch {
      return {}; // JSON that is half typed
    }
  };
  const oninput = () => {
    fill(refusal);
    strategy.handle?.suggest(parts().username);
  };
  const shown = h("div", { class: "stack", oninput });
  const isInUse = () => choice.read() === "in-use";
  const show = () => fill(shown, isInUse() && [value.element, strategy.handle?.element]);
  const withNone =
    name === "manual"
      ? "It has no value until you give it one."
      : `Keyturn makes the first one at once.${settings.users ? " That overwrites the first user's password." : ""}`;
  const end =
    settings.users?.length === 1
      ? "the first rotation, as a single user has no grace period"
      : "the grace period of the first rotation ends";
  const choice = radios(
    "Is there one already?",
    [
      ["in-use", "One is in use", `Keyturn takes it over. It works until ${end}.`],
      ["none", "There is none yet", withNone],
    ],
    name === "generate" ? "none" : "in-use",
    show,
  );
  show();
  return {
    element: [choice.element, shown],
    read: () => (isInUse() ? { data: value.read(), handle: strategy.handle?.read() } : {}),
    keys: () => (isInUse() ? Object.keys(parts()) : keys),
    /**
     * Tries the credential, if there is one. What is wrong with it is shown beside its fields.
     * @param {() => Promise<unknown>} dryRun
     */
    async check(dryRun) {
      fill(refusal);
      try {
        if (isInUse()) await dryRun();
      } catch (error) {
        const [, reason] = messageOf(error).match(/^data: (.*)/s) ?? [];
        if (!reason || !refusal.isConnected) throw error;
        fill(refusal, notice("bad", sentence(reason)));
        refusal.scrollIntoView({ block: "center" });
        throw new Declined();
      }
    },
  };
}
