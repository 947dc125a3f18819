// JSON.parse rounds 12345678901234567890, turns 1.0 into 1 and reorders numeric keys, so what
// a user wrote travels as text.

const token = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]/g;

/**
 * Returns the text of each member of a JSON object. Any other JSON value has none.
 * @param {string} text
 */
export function members(text) {
  /** @type {Map<string, string>} */
  const found = new Map();
  let [depth, previous, name, start] = [0, "", "", 0];
  for (const { 0: mark, index } of text.matchAll(token)) {
    if (depth === 1 && mark === ":") {
      [name, start] = [JSON.parse(previous), index + 1];
    } else if (depth === 1 && start > 0 && (mark === "," || mark === "}")) {
      found.set(name, text.slice(start, index).trim());
    }
    if (mark === "{" || mark === "[") depth++;
    if (mark === "}" || mark === "]") depth--;
    previous = mark;
  }
  return found;
}

/** JSON text that encode passes on as it is. */
export class Exact {
  /**
   * @param {string} text
   * @param {string} field Named in the error, if the text is not one JSON value.
   */
  constructor(text, field) {
    try {
      JSON.parse(text);
    } catch {
      throw new Error(`${field}: is not valid JSON`); // the parser's own message would quote it
    }
    this.text = text;
  }
}

/**
 * Returns the members in which a form differs from what it began with. Null removes one.
 * @type {(before: object, after: object) => Record<string, any>}
 */
export function changes(before, after) {
  const old = new Map(Object.entries(before));
  const changed = Object.entries(after).filter(
    ([key, now]) => encode(now) !== encode(old.get(key)),
  );
  return Object.fromEntries(changed.map(([key, now]) => [key, now ?? null]));
}

/**
 * JSON.stringify, for objects that may have Exact members.
 * @param {unknown} value
 * @returns {string}
 */
export function encode(value) {
  if (value instanceof Exact) return value.text;
  if (value === null || typeof value !== "object" || Array.isArray(value))
    return JSON.stringify(value);
  const given = Object.entries(value).filter(([, member]) => member !== undefined);
  return `{${given.map(([name, member]) => `${JSON.stringify(name)}:${encode(member)}`).join(",")}}`;
}
