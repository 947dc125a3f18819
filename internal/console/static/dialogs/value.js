// Showing a value. It is in the page only while its dialog is open.
import { h, queryString } from "../lib/dom.js";
import { dialog } from "../lib/form.js";
import { members } from "../lib/json.js";
import { copyButton } from "../lib/parts.js";

/**
 * @param {Session} session
 * @param {Secret} secret
 * @param {number} [version] The current one by default.
 */
export async function reveal(session, { path, effective_strategy }, version) {
  const { title, json } = await (effective_strategy === "source"
    ? open(session, path)
    : read(session, path, version));
  if (session.signal.aborted) return;
  const isString = json.startsWith('"');
  await showOnce(
    title,
    isString ? JSON.parse(json) : json,
    `${isString ? "Text" : "JSON"}, exactly as it was given. This read is on the audit trail.`,
  );
}

/** @type {(session: Session, path: string, version?: number) => Promise<{title: string, json: string}>} */
async function read(session, path, version) {
  const answer = members(await session.text(`GET secrets/${path}${queryString({ version })}`));
  return { title: `Version ${answer.get("version")}`, json: answer.get("data") ?? "" };
}

/** @type {(session: Session, path: string) => Promise<{title: string, json: string}>} */
async function open(session, path) {
  const answer = members(await session.text("POST open", { path }));
  // Open names a lone secret by its last segment.
  const own = members(answer.get("values") ?? "").get(path.slice(path.lastIndexOf("/") + 1));
  const json = members(own ?? "").get("response");
  if (!json) throw new Error("The answer has no value under this name. Try keyturn open.");
  return { title: "From the source", json };
}

/** @type {(title: string, text: string, note: Child) => Promise<boolean>} */
export const showOnce = (title, text, note) =>
  dialog({
    title,
    body: [h("pre", { class: "value" }, text), h("small", {}, note)],
    extra: copyButton(text),
  });

/** @type {(secret: string | undefined, note: string) => Promise<unknown>} */
export const showSigningSecret = async (secret, note) =>
  secret && showOnce("Signing secret", secret, `${note} It is shown this once.`);
