// Making a secret, and changing its strategy, schedule or stores.
import { policyChoice } from "../fields/choice.js";
import { storesField } from "../fields/stores.js";
import { loadStrategies } from "../fields/strategy.js";
import { pathField, valueFields } from "../fields/value.js";
import { flagsOf, keyturn, valueFlag } from "../lib/command.js";
import { fill, h, href } from "../lib/dom.js";
import { change } from "../lib/effects.js";
import { checkbox, dialog, field, fold, select } from "../lib/form.js";
import { encode, members } from "../lib/json.js";
import { showSigningSecret } from "./value.js";

/** @typedef {(session: Session, secret: Secret) => Promise<unknown>} Edit */

/** @type {(session: Session, prefix: string) => Promise<void>} */
export async function newSecret(session, prefix) {
  const path = pathField(session, prefix, "write");
  const value = valueFields("Value", "Keyturn keeps it as it is, until you give it a schedule.");
  const saved = await dialog({
    title: "New secret",
    body: [path.element, value.element],
    verb: "Save",
    async action() {
      await path.check();
      const body = { data: value.read(), options: { expected_version: 0 } };
      await change(session, `PUT secrets/${path.read()}`, body);
    },
    commands: () => [keyturn("put", path.read(), valueFlag(value.read()), ["--if-version", "0"])],
  });
  if (saved) location.hash = href(`secret/${path.read()}`);
}

/** @type {(session: Session, secret: Secret) => Promise<void>} */
export async function editStrategy(session, { path, version }) {
  const json = members(await session.text(`GET status/${path}`)).get("strategy");
  const { kinds, stored, form } = await loadStrategies(session, () => path, json);
  const [about, shown, moved] = [h("span"), h("div", { class: "stack" }), checkbox()];
  const chosen = () => form(choice.value);
  const show = () => {
    const { kind, element, handle } = chosen() ?? {};
    fill(about, kind?.help ?? "Generated if its policy generates values, and otherwise manual.");
    fill(
      shown,
      element,
      version > 0 &&
        (handle || kind?.checks || kind?.name === "external") &&
        fold(
          "About the credential in use",
          false,
          handle?.element,
          field(
            "The target has only moved",
            moved,
            "It is the same server at a new address, so it is to revoke what the old address issued.",
          ),
        ),
    );
  };
  const choice = select(
    [["", "As the policy says"], ...kinds.map(({ name, title }) => [name, title])],
    stored,
    { onchange: show },
  );
  show();
  const read = () => chosen()?.read() ?? null;
  const before = encode(read());
  const isSame = () => encode(read()) === before;
  const options = () => ({
    handle: chosen()?.handle?.read(),
    target_moved: moved.checked || undefined,
  });
  /** @type {string | undefined} */
  let signingSecret;
  await dialog({
    title: "Edit the strategy",
    wide: true,
    body: [field("Strategy", choice, about), shown],
    verb: "Save",
    async action() {
      const body = { strategy: isSame() ? undefined : read(), options: options() };
      signingSecret = (await change(session, `PUT secrets/${path}`, body)).signing_secret;
    },
    commands() {
      const strategy = isSame() ? [] : (chosen()?.flags() ?? [["--clear", "strategy"]]);
      const flags = [...strategy, ...flagsOf(options())];
      return flags.length > 0 ? [keyturn("set", path, ...flags)] : [];
    },
  });
  await showSigningSecret(signingSecret, "Give it to your function as SIGNING_SECRET.");
}

/** @type {Edit} */
export async function editSchedule(session, { path, rotation_policy_id }) {
  const policy = await policyChoice(session, path, rotation_policy_id);
  return dialog({
    title: "Change the schedule",
    wide: true,
    body: [
      h("p", {}, "This changes ", h("code", {}, path), " and no other secret."),
      policy.element,
    ],
    verb: "Save",
    action: () =>
      policy.saveThen(
        async (id) =>
          policy.stays() ||
          change(session, `PUT secrets/${path}`, { options: { rotation_policy_id: id } }),
      ),
    commands() {
      const name = policy.name();
      const flag = name === undefined ? ["--clear", "policy"] : ["--policy", name];
      return [...policy.commands(), ...(policy.stays() ? [] : [keyturn("set", path, flag)])];
    },
  });
}

/** @type {Edit} */
export async function editStores(session, { path, stores: stored }) {
  const stores = await storesField(session, () => path, stored);
  return dialog({
    title: "Edit the stores",
    wide: true,
    body: [
      h(
        "p",
        {},
        "Each store gets a copy of every version. One that you remove keeps its last copy.",
      ),
      stores.element,
    ],
    verb: "Save",
    action: () => change(session, `PUT secrets/${path}`, { stores: stores.read() }),
    commands() {
      const flags = stores.read().map((uri) => ["--store", uri]);
      return [keyturn("set", path, ...flags, flags.length === 0 && ["--clear", "stores"])];
    },
  });
}
