// The tenant's rotation policies.
import { deletePolicy, editPolicy, pause, resume, rotateAll } from "../dialogs/policy.js";
import { h, href } from "../lib/dom.js";
import { count, schedule } from "../lib/format.js";
import { liveList } from "../lib/live.js";
import {
  actions,
  badge,
  button,
  empty,
  heading,
  labelled,
  row,
  rowButton,
  table,
} from "../lib/parts.js";

/** @param {Visit} visit */
export function policiesPage({ session }) {
  /** @type {(label: string, policy: Policy, action: (s: Session, p: Policy) => Promise<unknown>) => HTMLElement} */
  const act = (label, policy, action) =>
    rowButton(label, policy.name, () => action(session, policy).then(list.reload));
  /** @type {(policies: Policy[]) => Child} */
  const render = (policies) => {
    if (policies.length === 0)
      return empty("No policies yet", "Until a secret has one, it rotates only when you ask.");
    return table(
      ["Policy", "State", "Schedule", "Grace", "Secrets", ""],
      policies.map((p) =>
        row(
          [h("strong", {}, p.name), p.description && h("small", {}, p.description)],
          badge(p.is_active ? "active" : "paused"),
          schedule(p),
          labelled("Grace", p.grace_period),
          h("a", { href: href("secrets", { policy_id: p.id }) }, count(p.secrets_count, "secret")),
          actions(
            p.is_active && p.secrets_count > 0 && act("Rotate", p, rotateAll),
            p.is_active ? act("Pause", p, pause) : act("Resume", p, resume),
            act("Edit", p, editPolicy),
            act("Delete", p, deletePolicy),
          ),
        ),
      ),
    );
  };
  const list = liveList(session, "rotation/policies", () => ({}), render);
  return [
    heading(
      "Policies",
      "A policy says when to rotate. Each of its secrets runs on its own clock.",
      button("New policy", () => editPolicy(session).then(list.reload), { class: "primary" }),
    ),
    h("div", { class: "card" }, list.element),
  ];
}
