// An interval or a cron expression, with the times that it would give.
import { fill, h } from "../lib/dom.js";
import { debounced, field, input, select } from "../lib/form.js";
import { fullTime, when } from "../lib/format.js";
import { messageOf } from "../lib/parts.js";

/**
 * @param {Session} session
 * @param {Policy} [policy]
 */
export function scheduleFields(session, policy) {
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
