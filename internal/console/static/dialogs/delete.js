// Deleting a secret, and bringing it back.
import { keyturn } from "../lib/command.js";
import { h } from "../lib/dom.js";
import { dialog } from "../lib/form.js";

/** @typedef {(session: Session, secret: Secret) => Promise<boolean>} Act */

/** @type {Act} */
export const deleteSecret = (session, { path }) =>
  dialog({
    title: "Delete the secret",
    body: [
      h("p", {}, h("code", {}, path), " stops rotating, and can no longer be read from Keyturn."),
      h(
        "p",
        {},
        "Its current credential is not revoked, and its stores keep their copies. You can restore it for 7 days.",
      ),
    ],
    verb: "Delete",
    danger: true,
    action: () => session.call(`DELETE secrets/${path}`),
    commands: () => [keyturn("delete", path)],
  });

/** @type {Act} */
export const restoreSecret = (session, { path }) =>
  dialog({
    title: "Restore the secret",
    body: h(
      "p",
      {},
      h("code", {}, path),
      " can be read again, and goes back to its schedule. If it fell due meanwhile, it rotates at once.",
    ),
    verb: "Restore",
    action: () => session.call("POST restore", { path }),
    commands: () => [keyturn("undelete", path)],
  });

/** @type {Act} */
export const purgeSecret = (session, { path }) =>
  dialog({
    title: "Purge the secret",
    body: h("p", {}, h("code", {}, path), " is deleted for good, and its path is free again."),
    verb: "Purge",
    danger: true,
    async action() {
      // The same call would destroy a secret that somebody has restored since the list was made.
      if (await session.has(`status/${path}`)) throw new Error(`${path} is no longer deleted.`);
      await session.call(`DELETE secrets/${path}?permanent=true`);
    },
    commands: () => [keyturn("delete", path, ["--permanent"])],
  });
