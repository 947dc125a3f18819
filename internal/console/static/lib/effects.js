// A change that has a dry run says what it would do, and asks, before it is made.
import { h } from "./dom.js";
import { Declined, dialog } from "./form.js";
import { sentence } from "./format.js";
import { notice } from "./parts.js";

/** @type {Record<string, string>} */
const titles = {
  rotates_now: "Rotates at once",
  overwrites_password: "Overwrites a password",
  replaces_supplied_value: "Replaces a value that you gave",
  no_overlap: "An old credential ends at once",
  cannot_revoke: "The old credential stays alive",
};

/** @type {(session: Session, line: string, body: object) => Promise<Effect[]>} */
export const foresee = async (session, line, body) =>
  (await session.call(`${line}?dry_run=true`, body)).effects;

/** @param {Effect[]} effects */
export const effectNotices = (effects) =>
  effects.map(({ code, message, count = 0, paths = [] }) =>
    notice("warn", [
      h("strong", {}, titles[code] ?? "Take care"),
      h("p", {}, count > 1 ? sentence(message) : `${message}.`),
      count > 1 &&
        h(
          "small",
          { class: "path" },
          paths.join(", "),
          count > paths.length && ` and ${count - paths.length} more`,
        ),
    ]),
  );

/**
 * Makes a change once the user has agreed to its effects. Otherwise it throws Declined.
 * @param {Session} session
 * @param {string} line
 * @param {object} body
 * @param {Effect[]} agreed Those that the user has agreed to already.
 */
export async function change(session, line, body, agreed = []) {
  const effects = await foresee(session, line, body);
  const isNew = effects.some(({ code }) => !agreed.some((seen) => seen.code === code));
  if (isNew && (session.signal.aborted || !(await ask(effects)))) throw new Declined();
  return session.call(line, body);
}

/** @param {Effect[]} effects */
const ask = (effects) =>
  dialog({
    title: "Before you go ahead",
    body: [h("p", {}, "This is not saved yet. It would do the following."), effectNotices(effects)],
    verb: "Go ahead",
    dismiss: "Go back",
    action: async () => {},
  });
