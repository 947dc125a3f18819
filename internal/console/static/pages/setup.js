// How a secret is set up, with the buttons that change each part.
import { isStored, testConnection } from "../dialogs/actions.js";
import { compareCopies } from "../dialogs/copies.js";
import { deleteSecret } from "../dialogs/delete.js";
import { pause } from "../dialogs/policy.js";
import { editSchedule, editStores, editStrategy } from "../dialogs/secret.js";
import { editDerived, editTemplate } from "../dialogs/template.js";
import { h, href } from "../lib/dom.js";
import { count, scheduleAndGrace } from "../lib/format.js";
import { actions, badge, button, card } from "../lib/parts.js";

/** @type {(session: Session, secret: Secret, policy: Policy | undefined, changed: () => unknown) => Child} */
export function setupCard(session, secret, policy, changed) {
  const { path, stores, derived = {} } = secret;
  const [mayWrite, mayAdmin] = [session.may("write", path), session.may("admin", path)];
  /** @type {(label: string, action: (session: Session, secret: Secret) => Promise<unknown>) => Child} */
  const act = (label, action) =>
    button(label, () => action(session, secret).then(changed), { class: "small" });
  /** @type {(name: string, text: Child, ...buttons: Child[]) => Child} */
  const line = (name, text, ...buttons) =>
    h("li", {}, h("strong", {}, name), h("div", {}, text), actions(buttons));
  const remove = async () => {
    if (await deleteSecret(session, secret)) location.hash = href("deleted");
  };
  const ofStored = () => [
    line(
      "Strategy",
      secret.strategy?.vendor ?? secret.effective_strategy,
      mayAdmin && secret.target && act("Test", testConnection),
      mayAdmin && act("Edit the strategy", editStrategy),
    ),
    line(
      "Schedule",
      policy ? policyText(policy) : secret.rotation_policy_id ? "Set by a policy" : "None",
      policy?.is_active && act("Pause the policy", () => pause(session, policy)),
      session.may("admin") && act("Change the schedule", editSchedule),
    ),
    line(
      "Stores",
      stores.length === 0
        ? "None"
        : stores.map((uri) =>
            h(
              "p",
              {},
              h("code", {}, uri),
              " ",
              secret.stores_behind?.includes(uri) && badge("behind"),
            ),
          ),
      stores.length > 0 &&
        secret.version > 0 &&
        act("Compare copies", () => compareCopies(session, path)),
      session.may("admin") && act("Edit the stores", editStores),
    ),
    line(
      "Derived keys",
      Object.keys(derived).join(", ") || "None",
      mayWrite && act("Edit the derived keys", editDerived),
    ),
  ];
  return card(
    "Settings",
    mayWrite && button("Delete", remove, { class: "small danger" }),
    h(
      "ul",
      { class: "lines setup" },
      isStored(secret)
        ? ofStored()
        : secret.effective_strategy === "source"
          ? line("Source", "A function gives its value at each open.")
          : line(
              "Template",
              "It is worked out from other secrets at each read.",
              mayWrite && session.may("read", path) && act("Edit the template", editTemplate),
            ),
    ),
  );
}

/** @param {Policy} policy */
const policyText = (policy) => [
  scheduleAndGrace(policy),
  h("small", {}, `The policy ${policy.name} has ${count(policy.secrets_count, "secret")}.`),
];
