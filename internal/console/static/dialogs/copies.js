// Whether a secret's stores hold its current value.
import { keyturn } from "../lib/command.js";
import { h } from "../lib/dom.js";
import { dialog } from "../lib/form.js";
import { badge } from "../lib/parts.js";

/** @type {(session: Session, path: string) => Promise<void>} */
export async function compareCopies(session, path) {
  /** @type {{data: Copy[]}} */
  const { data: copies } = await session.call("POST drift", { path });
  // The route takes a prefix too, and a repair must not reach past what the user was shown.
  const isAlone = copies.every((copy) => copy.path === path);
  const own = copies.filter((copy) => copy.path === path);
  const mayRepair =
    isAlone &&
    session.may("rotate", path) &&
    own.some(({ state }) => state === "differs" || state === "missing");
  const repair = async () => {
    /** @type {{data: Copy[]}} */
    const { data } = await session.call("POST drift", { path, repair: true });
    const failed = data.find((copy) => copy.error);
    if (failed) throw new Error(`${failed.store}: ${failed.error}`);
  };
  await dialog({
    title: "Copies in stores",
    body: [
      h(
        "ul",
        { class: "lines card" },
        own.map(({ store, state, error }) =>
          h(
            "li",
            {},
            h("div", {}, h("code", {}, store), error && h("small", {}, error)),
            badge(state),
          ),
        ),
      ),
      mayRepair &&
        h(
          "p",
          {},
          "A repair overwrites each copy that differs, or is missing, with the current value.",
        ),
    ],
    verb: "Repair",
    action: mayRepair ? repair : undefined,
    commands: () => [keyturn("drift", path, mayRepair && ["--repair"])],
  });
}
