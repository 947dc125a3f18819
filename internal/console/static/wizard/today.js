// The credential that is in use before the first rotation.
import { loginFields, valueFields } from "../fields/value.js";
import { fill, h } from "../lib/dom.js";
import { radios } from "../lib/form.js";

/** @param {import("../fields/strategy.js").StrategyForm} strategy */
export function todayFields(strategy) {
  const [keys, { name }, settings] = [strategy.valueKeys(), strategy.kind, strategy.read()];
  const user = settings.users?.[0] ?? (name === "redis" ? settings.user : undefined);
  const value =
    keys.length > 0
      ? loginFields(keys, user)
      : valueFields("Value", "Exactly as applications use it now.");
  const shown = h("div", { class: "stack" });
  const isInUse = () => choice.read() === "in-use";
  const show = () => fill(shown, isInUse() && [value.element, strategy.handle?.element]);
  const withNone =
    name === "manual"
      ? "It has no value until you give it one."
      : `Keyturn makes the first one at once.${settings.users ? " That overwrites the first user's password." : ""}`;
  const choice = radios(
    "Is there one already?",
    [
      ["in-use", "One is in use", "Keyturn takes it over, and it works until its first rotation."],
      ["none", "There is none yet", withNone],
    ],
    name === "generate" ? "none" : "in-use",
    show,
  );
  show();
  return {
    element: [choice.element, shown],
    read: () => (isInUse() ? { data: value.read(), handle: strategy.handle?.read() } : {}),
  };
}
