// The last step of a new rotation: what will happen and when, and then the save.
import { showSigningSecret } from "../dialogs/value.js";
import { commandFold, flagsOf, keyturn, valueFlag } from "../lib/command.js";
import { h, href } from "../lib/dom.js";
import { change, effectNotices, foresee } from "../lib/effects.js";
import { checkbox, field } from "../lib/form.js";
import { consumerWait, fullTime, schedule } from "../lib/format.js";
import { notice } from "../lib/parts.js";

/**
 * @typedef {object} Answers
 * @property {() => string} path
 * @property {() => import("../fields/strategy.js").StrategyForm} strategy
 * @property {() => ReturnType<typeof import("./today.js").todayFields>} today
 * @property {boolean} [testFailed]
 * @property {Awaited<ReturnType<typeof import("../fields/choice.js").policyChoice>>} [policy]
 * @property {Fields<string[]>} [stores]
 */

/** The effects that can cause an outage, which the user must tick. */
const harmful = ["overwrites_password", "replaces_supplied_value", "no_overlap"];

/** @type {(session: Session, answers: Answers) => {enter: () => Promise<Child>, leave: () => Promise<void>}} */
export function reviewStep(session, answers) {
  /** @type {Effect[]} */
  let effects = [];
  const line = () => `PUT secrets/${answers.path()}`;
  /** @param {string | null} [policyID] */
  const body = (policyID) => {
    const [{ data, handle }, stores] = [answers.today().read(), answers.stores?.read()];
    return {
      data,
      strategy: answers.strategy().read(),
      stores: stores?.length ? stores : undefined,
      options: { handle, rotation_policy_id: policyID ?? undefined, expected_version: 0 },
    };
  };
  /** @param {string | null} [policyID] */
  const put = (policyID) => change(session, line(), body(policyID), effects);
  return {
    async enter() {
      // A new policy does not exist yet, so the save makes the dry run again, with it.
      effects = await foresee(session, line(), body(answers.policy?.id()));
      const understood = checkbox();
      understood.required = true;
      return [
        statement(answers, await answers.policy?.nextTime(), effects),
        answers.testFailed &&
          notice("warn", "The connection test failed. Rotations may fail until that is mended."),
        effectNotices(effects),
        answers.strategy().kind.name === "vendor" &&
          !effects.some(({ code }) => code === "rotates_now") &&
          notice(
            "info",
            "Keyturn has not yet tried to make a key. As soon as applications read this secret, press Rotate now once, so that a wrong setting shows while you are watching.",
          ),
        effects.some(({ code }) => harmful.includes(code)) &&
          field("I understand that this can lock out what uses it today", understood),
        commandFold(() => commands(answers)).element,
      ];
    },
    async leave() {
      const saved = await (answers.policy ? answers.policy.saveThen(put) : put());
      await showSigningSecret(saved.signing_secret, "Give it to your function as SIGNING_SECRET.");
      if (!session.signal.aborted) location.hash = href(`secret/${answers.path()}`);
    },
  };
}

/** @type {(answers: Answers, next: string | undefined, effects: Effect[]) => Child} */
function statement(answers, next, effects) {
  const [path, strategy, stores] = [answers.path(), answers.strategy(), answers.stores?.read()];
  const has = (/** @type {string} */ code) => effects.some((effect) => effect.code === code);
  const isManual = strategy.kind.name === "manual";
  const now =
    answers.today().read().data !== undefined
      ? "Keyturn saves today's credential as version 1. It goes on working as it is."
      : has("rotates_now")
        ? "Keyturn makes the first value at once."
        : `It has no value until you ${isManual ? "give it one" : "rotate it, or its policy does"}.`;
  const folder = path.includes("/") ? path.slice(0, path.lastIndexOf("/")) : path;
  const keys = answers.today().keys();
  const changesUser =
    strategy.read().users?.[1] ||
    (strategy.kind.name === "vendor" && strategy.valueKeys().includes("username"));
  /** @type {[string, Child][]} */
  const lines = [
    ["Secret", [h("code", {}, path), ` · ${strategy.title()}`]],
    ["Now", now],
    ["Next", whenItRotates(answers.policy?.read(), next, isManual)],
    ["The old value", has("no_overlap") ? "It stops working at each rotation." : grace(answers)],
    ["Copies", stores?.length ? `Each version overwrites ${stores.join(", ")}.` : "None."],
    [
      "Your part",
      [
        "Before it rotates, have applications read it from Keyturn or from a store, as with ",
        h("code", {}, `keyturn run ${folder} --watch -- ./app`),
        ". That sets ",
        variables(path, keys).map((name, i) => [i > 0 && ", ", h("code", {}, name)]),
        ".",
        changesUser && " The user's name changes too, so they must read both.",
      ],
    ],
  ];
  return h(
    "dl",
    { class: "statement" },
    lines.map(([name, text]) => h("div", {}, h("dt", {}, name), h("dd", {}, text))),
  );
}

/**
 * Returns the variables that "keyturn run" on its folder makes of a secret, or of its keys.
 * @type {(path: string, keys: string[]) => string[]}
 */
function variables(path, keys) {
  const identifier = (/** @type {string} */ text) => text.replace(/[^A-Za-z0-9]/gu, "_");
  const name = identifier(path.slice(path.lastIndexOf("/") + 1)).replace(/^\d/, "_$&");
  return keys.length > 0 ? keys.map((key) => `${name}_${identifier(key).toUpperCase()}`) : [name];
}

/** @type {(policy: Partial<Policy> | undefined, next: string | undefined, isManual: boolean) => string} */
function whenItRotates(policy, next, isManual) {
  if (!policy || !next) return "It has no schedule, and rotates only when you ask.";
  if (policy.is_active === false)
    return "Its policy is paused. Nothing rotates until you resume it.";
  const what = isManual ? "It falls due, and waits for you to give a new value," : "It rotates";
  return `${what} on ${fullTime(next)}. After that: ${schedule(policy).replace("Every", "every")}.`;
}

/** @param {Answers} answers */
function grace({ strategy, policy }) {
  const { kind, read } = strategy();
  const period =
    policy?.read()?.grace_period ??
    (policy?.read() ? "48h, or one period if that is shorter" : "48h");
  if (read().revoke_previous === false || kind.name === "external")
    return "It works until the rotation after the one that replaces it.";
  const wait = consumerWait(policy?.read());
  const time = wait ? `${period}, and for up to ${wait} more while a consumer holds it` : period;
  return kind.checks || kind.name === "webhook"
    ? `After each rotation it works for ${time}. Then Keyturn revokes it.`
    : `After each rotation it can be read for ${time}. Keyturn revokes it nowhere else.`;
}

/** @type {(answers: Answers) => Command[]} */
function commands({ path, strategy, today, policy, stores }) {
  const { data, handle } = today().read();
  const save = keyturn(
    data === undefined ? "set" : "put",
    path(),
    valueFlag(data),
    ...strategy().flags(),
    ...flagsOf({ handle, policy: policy?.name() }),
    ...(stores?.read() ?? []).map((uri) => ["--store", uri]),
  );
  return [...(policy?.commands() ?? []), save];
}
