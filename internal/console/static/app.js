// Signs the user in, and shows the page that the address names.
import { fill, h, href } from "./lib/dom.js";
import { field, input } from "./lib/form.js";
import { refreshTimes } from "./lib/format.js";
import { button, empty, problem } from "./lib/parts.js";
import { ApiError, request, Session } from "./lib/session.js";
import { accessPage } from "./pages/access.js";
import { auditPage } from "./pages/audit.js";
import { deletedPage } from "./pages/deleted.js";
import { overviewPage } from "./pages/overview.js";
import { policiesPage } from "./pages/policies.js";
import { secretPage } from "./pages/secret.js";
import { secretsPage } from "./pages/secrets.js";
import { storesPage } from "./pages/stores.js";
import { webhooksPage } from "./pages/webhooks.js";
import { newRotationPage } from "./wizard/page.js";

/** @type {{name: string, title: string, show: (visit: Visit) => Child, under?: string, allows?: (s: Session) => boolean}[]} */
const pages = [
  { name: "overview", title: "Overview", show: overviewPage },
  { name: "secrets", title: "Secrets", show: secretsPage },
  { name: "secret", title: "Secret", show: secretPage, under: "secrets" },
  { name: "deleted", title: "Deleted secrets", show: deletedPage, under: "secrets" },
  {
    name: "new",
    title: "New rotation",
    show: newRotationPage,
    under: "secrets",
    allows: (s) => s.mayWithin("admin"),
  },
  { name: "policies", title: "Policies", show: policiesPage, allows: (s) => s.may("admin") },
  { name: "stores", title: "Stores", show: storesPage, allows: (s) => s.may("admin") },
  { name: "webhooks", title: "Webhooks", show: webhooksPage, allows: (s) => s.may("admin") },
  { name: "access", title: "Access", show: accessPage, allows: (s) => s.mayWithin("admin") },
  { name: "audit", title: "Audit", show: auditPage, allows: (s) => s.mayWithin("audit") },
];

const root = /** @type {HTMLElement} */ (document.getElementById("app"));
const tokenKey = `keyturn-token:${location.pathname}`; // two stages may share an origin

const logo = () => h("img", { src: new URL("icon.svg", import.meta.url), alt: "" });

/** @param {unknown} [reason] Why the user is here again. */
function showSignIn(reason) {
  const token = input({ type: "password", required: true });
  const trouble = h("div", {}, !!reason && problem(reason));
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    signIn(token.value.trim()).catch((error) => fill(trouble, problem(error)));
  };
  const hint = [
    "The first one is ",
    h("code", {}, "KEYTURN_ADMIN_TOKEN"),
    ", or is saved in the server's data folder. This tab keeps it until it closes.",
  ];
  document.title = "Sign in · Keyturn";
  fill(
    root,
    h(
      "main",
      { class: "sign-in" },
      h(
        "form",
        { class: "card stack", onsubmit },
        logo(),
        h("h1", {}, "Sign in to Keyturn"),
        field("Token", token, hint),
        trouble,
        h("button", { class: "primary" }, "Sign in"),
      ),
    ),
  );
  token.focus();
}

/** @param {string} token */
async function signIn(token) {
  if (!/^[ -~]+$/.test(token))
    throw new Error("The token has a character that no token has. Copy it again.");
  const me = JSON.parse(await request(token, "GET whoami"));
  sessionStorage.setItem(tokenKey, token);
  let visit = new AbortController();
  const leave = () => {
    visit.abort();
    for (const open of document.querySelectorAll("dialog")) open.close();
  };
  /** @param {unknown} [reason] */
  const signOut = (reason) => {
    leave();
    window.onhashchange = null;
    sessionStorage.removeItem(tokenKey);
    showSignIn(reason);
  };
  const route = () => {
    leave();
    visit = new AbortController();
    showPage(new Session(token, me, visit.signal, signOut), signOut);
  };
  window.onhashchange = route;
  route();
}

/** @type {(session: Session, signOut: () => void) => void} */
function showPage(session, signOut) {
  const [, name, path, query] = location.hash.match(/^#\/([^/?]*)\/?([^?]*)\??(.*)/) ?? [];
  const allowed = pages.filter((page) => page.allows?.(session) ?? true);
  const page = allowed.find((page) => page.name === (name || "overview"));
  const tabs = allowed
    .filter((tab) => !tab.under)
    .map((tab) =>
      h(
        "a",
        {
          href: href(tab.name),
          "aria-current": tab.name === (page?.under ?? page?.name) && "page",
        },
        tab.title,
      ),
    );
  const main = h(
    "main",
    { class: "stack", tabindex: -1 },
    page?.show({ session, path: path ?? "", query: new URLSearchParams(query) }) ??
      empty(
        "Nothing here",
        "There is no such page, or this token may not see it.",
        h("a", { href: href("secrets") }, "Go to the secrets"),
      ),
  );
  document.title = `${path || page?.title || "Nothing here"} · Keyturn`;
  root.replaceChildren(
    h(
      "header",
      { class: "bar" },
      h("a", { class: "brand", href: href("") }, logo(), "Keyturn"),
      h("nav", { "aria-label": "Pages" }, tabs),
      h(
        "span",
        { class: "who", title: rights(session.me) },
        `${session.me.id} · ${session.me.tenant}`,
      ),
      button("Sign out", signOut, { class: "small" }),
    ),
    main,
  );
  window.scrollTo(0, 0);
  main.focus({ preventScroll: true });
}

/** @param {Identity} me */
function rights(me) {
  const lines = me.grants.map(
    ({ actions, prefixes }) =>
      `May ${actions.join(", ")} on ${prefixes.map((prefix) => prefix || "the whole tenant").join(", ")}`,
  );
  return me.operator ? "May do everything" : lines.join("\n");
}

/** Signs in with the token that this tab has. Only a rejection forgets it. */
async function resume() {
  const token = sessionStorage.getItem(tokenKey);
  if (!token) return showSignIn();
  try {
    await signIn(token);
  } catch (error) {
    if (error instanceof ApiError && error.status === 401) sessionStorage.removeItem(tokenKey);
    const mayPass = sessionStorage.getItem(tokenKey);
    showSignIn(error);
    if (mayPass)
      root.querySelector("form")?.append(button("Try again with this tab's token", resume));
  }
}

document.addEventListener("keydown", (event) => {
  const search = /** @type {HTMLElement | null} */ (document.querySelector("input[type=search]"));
  if (
    event.key !== "/" ||
    !search ||
    document.activeElement?.matches("input, textarea, select, dialog *")
  )
    return;
  event.preventDefault();
  search.focus();
});
setInterval(refreshTimes, 5000);
resume();
