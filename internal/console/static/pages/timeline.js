// A secret's versions on one axis: when each was current, and its grace after that.
import { reveal } from "../dialogs/value.js";
import { h } from "../lib/dom.js";
import { consumerWait, day, fullTime, nextRotation, when } from "../lib/format.js";
import { badge, button, card, empty } from "../lib/parts.js";

/**
 * @param {Session} session
 * @param {{secret: Secret, policy?: Policy}} state
 * @param {Span[]} spans Newest first.
 * @param {Child} footer
 */
export function timeline(session, { secret, policy }, spans, footer) {
  if (spans.length === 0)
    return card("Versions", null, empty("No value yet", "The first rotation makes version 1."));
  const waits = Boolean(secret.held_by ?? consumerWait(policy));
  const now = Date.now();
  const next = Date.parse(nextRotation(secret) ?? "") || now;
  const lives = spans.map((span, i) => {
    const until = i === 0 ? now : Date.parse(spans[i - 1].created_at);
    return {
      span,
      from: Date.parse(span.created_at),
      until,
      graceEnds: span.grace_ends_at ? Date.parse(span.grace_ends_at) : until,
    };
  });
  const start = Math.min(...lives.map((life) => life.from));
  const end = Math.max(now, next, start + 1, ...lives.map((life) => life.graceEnds));
  /** @param {number} time */
  const at = (time) => `${(100 * (time - start)) / (end - start)}%`;
  /** @type {(kind: string, from: number, to: number) => Child} */
  const bar = (kind, from, to) =>
    to > from &&
    h("i", {
      class: kind,
      "--from": at(from),
      "--to": at(to),
      title: `${fullTime(from)} to ${fullTime(to)}`,
    });
  /** @param {number} time */
  const tick = (time) =>
    h("span", {}, end - start > 86_400_000 ? day(time) : new Date(time).toLocaleTimeString());

  const rows = lives.map(({ span, from, until, graceEnds }, i) =>
    h(
      "li",
      {},
      h("strong", {}, `v${span.version}`),
      badge(span.state),
      h(
        "div",
        { class: "track", "aria-hidden": "true" },
        i === 0 && bar("planned", now, next),
        bar("grace", until, graceEnds),
        bar("current", from, until),
      ),
      h("span", { class: "quiet" }, caption(span, waits)),
      session.may("read", secret.path) &&
        span.state === "grace" &&
        button("Reveal", () => reveal(session, secret, span.version), {
          class: "small",
          "aria-label": `Reveal version ${span.version}`,
        }),
    ),
  );
  const axis = h(
    "li",
    { class: "axis", "aria-hidden": "true" },
    h("div", {}, tick(start), tick(end)),
  );
  return card(
    "Versions",
    legend(),
    h("ol", { class: "timeline", "--now": at(now) }, rows, axis),
    footer,
  );
}

/**
 * Under a policy that waits for consumers, the API's end of grace includes the longest wait.
 * @type {(span: Span, waits: boolean) => Child}
 */
function caption(span, waits) {
  if (span.state === "current") return ["Made ", when(span.created_at)];
  if (span.state === "grace" && waits) return ["Ends ", when(span.grace_ends_at), " at the latest"];
  return [span.state === "grace" ? "Grace ends " : "Grace ended ", when(span.grace_ends_at)];
}

function legend() {
  const keys = { current: "In use", grace: "Grace", planned: "Planned", now: "Now" };
  return h(
    "div",
    { class: "legend", "aria-hidden": "true" },
    Object.entries(keys).map(([kind, label]) => h("span", {}, h("i", { class: kind }), label)),
  );
}
