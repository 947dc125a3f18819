// A policy's fields, with the times that its schedule would give.
import { fill, h } from "../lib/dom.js";
import { checkbox, debounced, dialog, field, grid, input, select } from "../lib/form.js";
import { count, fullTime, when } from "../lib/format.js";
import { messageOf, notice } from "../lib/parts.js";

/** @type {(session: Session, policy?: Policy) => Promise<boolean>} */
export function editPolicy(session, policy) {
  const fields = policyFields(session, policy);
  return dialog({
    title: policy ? "Edit policy" : "New policy",
    wide: true,
    body: fields.element,
    verb: "Save",
    action: fields.save,
  });
}

/**
 * @param {Session} session
 * @param {Policy} [policy] None for a new one.
 */
export function policyFields(session, policy) {
  const name = input({ value: policy?.name, required: true, placeholder: "monthly" });
  const grace = input({
    value: policy?.grace_is_default === false && policy.grace_period,
    placeholder: "48h, or one period if shorter",
  });
  const warn = input({ value: policy?.warn_before.join(", "), placeholder: "7d, 1d" });
  const generate = checkbox(policy?.auto_generate);
  const schedule = scheduleFields(session, policy);
  const read = () => ({
    name: name.value.trim(),
    ...schedule.read(),
    grace_period: grace.value.trim() || null,
    warn_before: warn.value.trim() || null,
    auto_generate: generate.checked,
  });
  const before = new Map(Object.entries(read()));
  // Only what the user changed is sent, so that another's edit of the rest stands.
  const changes = () => Object.entries(read()).filter(([key, value]) => value !== before.get(key));
  return {
    element: [
      !!policy &&
        policy.secrets_count > 0 &&
        notice("info", `A change to this policy affects ${count(policy.secrets_count, "secret")}.`),
      grid(
        field("Name", name),
        schedule.element,
        field("Grace period", grace, "How long an old value goes on working."),
        field("Warn before", warn, "Sends rotation.due this far ahead."),
      ),
      field(
        "Generate values for secrets with no strategy",
        generate,
        "Otherwise they wait for a person to supply one.",
      ),
    ],
    isChanged: () => changes().length > 0,
    /** @returns {Promise<Policy>} */
    async save() {
      if (!policy) return session.call("POST rotation/policies", read());
      if (changes().length === 0) return policy;
      return session.call(`PATCH rotation/policies/${policy.id}`, Object.fromEntries(changes()));
    },
  };
}

/**
 * @param {Session} session
 * @param {Policy} [policy]
 */
function scheduleFields(session, policy) {
  const kind = select(
    [
      ["interval", "At an interval"],
      ["cron", "By a cron expression"],
    ],
    policy?.cron ? "cron" : "interval",
  );
  const interval = input({ value: policy?.interval ?? "30d" });
  const cron = input({ value: policy?.cron ?? "0 3 * * 1", class: "mono" });
  const zone = input({
    value: policy?.cron
      ? (policy.timezone ?? "UTC")
      : Intl.DateTimeFormat().resolvedOptions().timeZone,
  });
  const byInterval = [
    field("Interval", interval, "Such as 12h, 30d or 2w, from each secret's last rotation."),
  ];
  const byCron = [
    field("Cron", cron, "Minute, hour, day, month, weekday."),
    field("Time zone", zone),
  ];
  const [chosen, times] = [
    h("div", { class: "stack" }),
    h("div", { class: "preview", role: "status", "aria-label": "Next rotations" }),
  ];
  const read = () =>
    kind.value === "cron"
      ? { cron: cron.value.trim(), timezone: zone.value.trim() }
      : { interval: interval.value.trim() };

  const preview = async () => {
    const asked = read();
    const answer = await session.call("POST rotation/preview", asked).then(
      (answer) => nextTimes(answer.times, kind.value),
      (error) => h("p", { class: "wrong" }, messageOf(error)),
    );
    if (JSON.stringify(asked) === JSON.stringify(read())) fill(times, answer);
  };
  kind.onchange = () => {
    fill(chosen, kind.value === "cron" ? byCron : byInterval);
    preview();
  };
  chosen.oninput = debounced(preview);
  kind.dispatchEvent(new Event("change"));
  return { element: [field("Rotate", kind), chosen, times], read };
}

/** @type {(times: string[], kind: string) => Child} */
const nextTimes = (times, kind) => [
  h(
    "strong",
    {},
    kind === "cron" ? "The next three times" : "The next three, after a rotation now",
  ),
  h(
    "ol",
    {},
    times.map((time) => h("li", {}, h("span", {}, fullTime(time)), when(time))),
  ),
];
