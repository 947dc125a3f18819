// Text that is worked out from values: a template, or the derived keys of one secret.
import { pathField } from "../fields/value.js";
import { fromFile, keyturn } from "../lib/command.js";
import { h, href } from "../lib/dom.js";
import { change } from "../lib/effects.js";
import { dialog, field, itemsOf, textarea } from "../lib/form.js";

const templateHelp = `\${DB} is the secret DB in the same folder, \${/shared/DB} has a whole path, and \${DB#password} is one key. Add |url, |json or |base64 to escape it. A line end after a single line is left out.`;

/** @param {string} [stored] */
function templateField(stored = "") {
  const placeholder = `postgres://\${DB#username|url}:\${DB#password|url}@db.internal/shop`;
  const text = textarea(stored, { required: true, rows: 5, placeholder });
  const untouched = text.value;
  return {
    element: field("Template", text, templateHelp),
    read: () => (text.value === untouched ? stored : text.value.replace(/^(.*)\n$/, "$1")),
  };
}

/**
 * A template's text may hold a secret itself, so the command takes it from a file.
 * @param {string} path
 */
const setTemplate = (path) => [keyturn("set", path, ["--template", fromFile("template.txt", "@")])];

/** @type {(session: Session, prefix: string) => Promise<void>} */
export async function newTemplate(session, prefix) {
  const [path, template] = [pathField(session, prefix, "write"), templateField()];
  const saved = await dialog({
    title: "New template",
    wide: true,
    body: [
      h(
        "p",
        {},
        "It is worked out from other secrets at each read, so it follows their rotations.",
      ),
      path.element,
      template.element,
    ],
    verb: "Save",
    async action() {
      await path.check();
      await change(session, `PUT secrets/${path.read()}`, { template: template.read() });
    },
    commands: () => setTemplate(path.read()),
  });
  if (saved) location.hash = href(`secret/${path.read()}`);
}

/** @type {(session: Session, secret: Secret) => Promise<boolean>} */
export async function editTemplate(session, { path }) {
  const template = templateField((await session.call(`GET secrets/${path}?version=template`)).data);
  return dialog({
    title: "Edit the template",
    wide: true,
    body: template.element,
    verb: "Save",
    action: () => change(session, `PUT secrets/${path}`, { template: template.read() }),
    commands: () => setTemplate(path),
  });
}

/** @type {(session: Session, secret: Secret) => Promise<boolean>} */
export function editDerived(session, { path, derived = {} }) {
  // A text of several lines does not fit the field, and stays as it is.
  const [long, short] = [true, false].map((isLong) =>
    Object.entries(derived).filter((pair) => pair.join().includes("\n") === isLong),
  );
  const text = textarea(short.map((pair) => pair.join("=")).join("\n"), {
    rows: 4,
    placeholder: `url=postgres://\${#username|url}:\${#password|url}@\${#host}/\${#database}`,
  });
  const typed = () =>
    itemsOf(text.value, /\n/).map((line) => {
      const [, key, template] = line.match(/^([^=]+)=(.+)$/) ?? [];
      if (!key) throw new Error("Each line must be KEY=TEXT.");
      return [key, template];
    });
  const read = () => Object.fromEntries([...long, ...typed()]);
  return dialog({
    title: "Edit the derived keys",
    wide: true,
    body: field(
      "Derived keys",
      text,
      `One KEY=TEXT on each line, where \${#password} is another key of the value. Each is added to every version, and reaches the stores. The text is not sealed, so put no secret in it.`,
    ),
    verb: "Save",
    action: () =>
      change(session, `PUT secrets/${path}`, {
        derived: Object.keys(read()).length > 0 ? read() : null,
      }),
    commands() {
      const removed = short.filter(([key]) => !(key in read())).map(([key]) => [key, ""]);
      const flags = [...removed, ...typed()].map((pair) => ["--derived", pair.join("=")]);
      return flags.length > 0 ? [keyturn("set", path, ...flags)] : [];
    },
  });
}
