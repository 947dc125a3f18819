// Times, counts and the API's words, as people read them.
import { h } from "./dom.js";

const relative = new Intl.RelativeTimeFormat("en");
const absolute = new Intl.DateTimeFormat(undefined, {
  weekday: "short",
  year: "numeric",
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  timeZoneName: "short",
});
const days = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });
const units = /** @type {const} */ ([
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60],
]);

/** @param {string | number} time */
export const fullTime = (time) => absolute.format(new Date(time));

/** @param {Date | number} time */
export const day = (time) => days.format(time);

/** @param {string} time */
function fromNow(time) {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  const unit = units.find(([, length]) => Math.abs(seconds) >= length * 0.99);
  if (unit) return relative.format(Math.round(seconds / unit[1]), unit[0]);
  if (Math.abs(seconds) < 5) return "just now";
  return relative.format(Math.round(seconds), "second");
}

/**
 * Shows a time as "in 3 days", and in full when pointed at.
 * @param {string | null} time
 */
export function when(time, otherwise = "—") {
  if (!time) return h("span", { class: "quiet" }, otherwise);
  return h("time", { class: "relative", datetime: time, title: fullTime(time) }, fromNow(time));
}

/** Brings every time that `when` made up to date. */
export function refreshTimes() {
  for (const time of document.querySelectorAll("time.relative")) {
    const text = fromNow(time.getAttribute("datetime") ?? "");
    if (text !== time.textContent) time.textContent = text;
  }
}

/** @type {(n: number, noun: string) => string} */
export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

/**
 * Turns SECRET_ROTATED, or secret.rotated, into "Secret rotated".
 * @param {string} name
 */
export const words = (name) =>
  name.charAt(0).toUpperCase() + name.slice(1).toLowerCase().replace(/[._]/g, " ");

/** @param {Partial<Policy>} p */
export const schedule = (p) =>
  p.interval ? `Every ${p.interval}` : `${p.cron} (${p.timezone ?? "UTC"})`;

/**
 * Returns how long a policy waits for consumers, if it does.
 * @param {Partial<Policy>} [p]
 */
export const consumerWait = (p) =>
  /[1-9]/.test(p?.wait_for_consumers ?? "") ? p?.wait_for_consumers : undefined;

/** @param {Policy} p */
export function scheduleAndGrace(p) {
  const wait = consumerWait(p) ? `, and a wait of up to ${consumerWait(p)} for consumers` : "";
  return `${schedule(p)}, with ${p.grace_period} of grace${wait}`;
}

/**
 * Drops the path from the front of an error that is shown beside it.
 * @type {(error: string, path: string | null) => string}
 */
export const cause = (error, path) =>
  error.startsWith(`${path}: `) ? error.slice(`${path}: `.length) : error;

/**
 * When a secret will next rotate. One that waits for a person has no such time.
 * @param {Secret} secret
 */
export const nextRotation = (secret) =>
  secret.blocked || secret.held ? null : secret.next_rotation_at;

/** @param {Secret} secret */
export const whenNext = (secret) =>
  when(
    nextRotation(secret),
    secret.blocked || secret.held ? "None until you act" : "Not scheduled",
  );

/** @param {string[]} prefixes */
export const places = (prefixes) => prefixes.map((prefix) => prefix || "/").join(", ");

/**
 * Makes a sentence of the server's message, with its times in the user's own zone.
 * @param {string} message
 */
export const sentence = (message) =>
  message
    .replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase())
    .replace(/\b\d{4}-\d\d-\d\dT[\d:]{8}Z/g, (time) => (Date.parse(time) ? fullTime(time) : time))
    .replace(/[^.]$/, "$&.");
