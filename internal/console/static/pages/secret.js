// One secret: how it stands, who holds it, its versions and its history.
import { cancel, canRotate, isStored, rollBack, rotate } from "../dialogs/actions.js";
import { resume } from "../dialogs/policy.js";
import { reveal } from "../dialogs/value.js";
import { h, href } from "../lib/dom.js";
import { cause, count, when, whenNext, words } from "../lib/format.js";
import { Live } from "../lib/live.js";
import {
  badge,
  button,
  card,
  crumbs,
  empty,
  heading,
  labelled,
  notice,
  row,
  table,
} from "../lib/parts.js";
import { checkPath } from "../lib/session.js";
import { attentionOf } from "./attention.js";
import { consumersTable, loadConsumers } from "./consumers.js";
import { credentialsCard } from "./credentials.js";
import { setupCard } from "./setup.js";
import { timeline } from "./timeline.js";

/**
 * @typedef {{secret: Secret, versions: Listing<Span>, credentials: Listing<Issued>, rotations: Listing<Rotation>, consumers: Listing<Consumer>, policy?: Policy}} State
 * @typedef {(label: string, action: () => Promise<unknown>, style?: string) => HTMLElement} Act
 */

/** @param {Visit} visit */
export function secretPage({ session, path }) {
  const counts = { versions: 6, credentials: 6, rotations: 10 };
  /** @type {Act} */
  const act = (label, action, style) =>
    button(label, () => action().then(live.follow), { class: style });
  /** @type {(state: State, list: keyof typeof counts) => Child} */
  const older = (state, list) => {
    const grow = () => {
      counts[list] += 20;
      return live.reload();
    };
    return state[list].more && h("footer", { class: "more" }, button(`Show older ${list}`, grow));
  };
  /** @type {Live<State>} */
  const live = new Live(
    session,
    () => load(session, checkPath(path), counts),
    (state) => [
      top(session, state, act),
      attentionOf(session, state.secret, live.follow).map(({ tone, text, buttons }) =>
        notice(tone, text, buttons),
      ),
      notices(session, state, act),
      facts(state.secret),
      isStored(state.secret) && [
        timeline(session, state, state.versions.items, older(state, "versions")),
        credentialsCard(path, state.credentials.items, older(state, "credentials")),
        card("Consumers", null, consumersTable(session, state.consumers, live.follow)),
      ],
      setupCard(session, state.secret, state.policy, live.follow),
      isStored(state.secret) && [
        card(
          "History",
          session.may("audit", path) && h("a", { href: href("audit", { path }) }, "Audit trail"),
          historyOf(state.rotations.items),
          older(state, "rotations"),
        ),
      ],
    ],
    ({ secret }) =>
      secret.status === "rotating" ||
      (secret.version === 0 && secret.status === "overdue" && !secret.attention),
  );
  return [crumbs(path.slice(0, path.lastIndexOf("/") + 1)), live.element];
}

/** @type {(session: Session, path: string, counts: Record<string, number>) => Promise<State>} */
async function load(session, path, counts) {
  // The status comes first, so that the rest is never older than the badge that ends the watch.
  const secret = await session.call(`GET status/${path}`);
  const id = session.may("admin") ? secret.rotation_policy_id : null;
  if (!isStored(secret)) {
    const none = { items: [], more: false };
    return { secret, versions: none, credentials: none, rotations: none, consumers: none };
  }
  const [versions, credentials, rotations, consumers, policy] = await Promise.all([
    session.list(`versions/${path}`, {}, counts.versions),
    session.list(`credentials/${path}`, {}, counts.credentials),
    session.list("rotations", { path }, counts.rotations),
    loadConsumers(session, path),
    id ? session.call(`GET rotation/policies/${id}`) : undefined,
  ]);
  return { secret, versions, credentials, rotations, consumers, policy };
}

/** @type {(session: Session, state: State, act: Act) => Child} */
function top(session, { secret, versions }, act) {
  const { path } = secret;
  const previous = versions.items[1];
  return heading(
    [
      h("span", { class: "path" }, path.slice(path.lastIndexOf("/") + 1)),
      h("span", { role: "status" }, badge(secret.status)),
    ],
    null,
    session.may("read", path) &&
      (secret.version > 0 || !isStored(secret)) &&
      button("Reveal", () => reveal(session, secret)),
    session.may("rotate", path) &&
      !secret.held &&
      previous?.state === "grace" &&
      act("Roll back", () => rollBack(session, path, previous.version)),
    canRotate(session, secret) && act("Rotate now", () => rotate(session, secret), "primary"),
  );
}

/** @type {(session: Session, state: State, act: Act) => Child} */
function notices(session, { secret, policy, rotations }, act) {
  const [latest] = rotations.items;
  return [
    secret.status === "rotating" &&
      notice(
        "info",
        "A rotation is under way.",
        latest?.status === "pending" &&
          session.may("rotate", secret.path) &&
          act("Cancel", () => cancel(session, "rotation", latest.id)),
      ),
    policy &&
      !policy.is_active &&
      notice(
        "warn",
        `The policy ${policy.name} is paused, for ${count(policy.secrets_count, "secret")}.`,
        act("Resume", () => resume(session, policy)),
      ),
    secret.warnings?.map((warning) => notice("warn", warning)),
  ];
}

/** @param {Secret} secret */
function facts(secret) {
  const users = [secret.strategy?.users ?? secret.strategy?.user ?? []].flat();
  /** @type {(name: string, ...value: Child[]) => HTMLElement} */
  const fact = (name, ...value) => h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return h(
    "dl",
    { class: "card facts" },
    secret.target && fact("Target", secret.target),
    secret.strategy?.database && fact("Database", secret.strategy.database),
    users.length > 0 && fact(users.length > 1 ? "Users" : "User", users.join(", ")),
    fact("Version", secret.version ? String(secret.version) : "None"),
    isStored(secret)
      ? [
          fact("Last rotated", when(secret.last_rotated_at, "Never")),
          fact("Next rotation", whenNext(secret)),
        ]
      : fact("Kind", secret.effective_strategy),
  );
}

/** @param {Rotation[]} rotations */
function historyOf(rotations) {
  if (rotations.length === 0)
    return empty("No rotations yet", "Each one will be listed here, with who asked for it.");
  return table(
    ["Rotation", "Outcome", "Trigger", "By", "Started"],
    rotations.map((r) =>
      row(
        [
          r.new_version
            ? `${r.old_version ? `v${r.old_version}` : "New"} → v${r.new_version}`
            : `From v${r.old_version}`,
          r.error && h("small", {}, `${cause(r.error, r.path)} (${count(r.attempts, "attempt")})`),
        ],
        badge(r.status),
        words(r.trigger),
        labelled("By", r.actor_name),
        when(r.started_at),
      ),
    ),
  );
}
