// Keeps a program supplied with its secrets from Keyturn. It needs only Node 20.
// Copy this file, and call watch(). To try it: node keyturn-watch.mjs shop/prod
import { readFile } from "node:fs/promises";
import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";

/**
 * @typedef {{ path: string, version: number, created_at: string }} Description
 * @typedef {{ current?: unknown, response?: unknown }} Entry
 * @typedef {Record<string, number>} Versions
 */

/** @template T @param {string} route @param {object} [body] @returns {Promise<T>} */
async function call(route, body) {
  const { KEYTURN_ADDR, KEYTURN_TOKEN, KEYTURN_TOKEN_FILE } = process.env;
  if (!KEYTURN_TOKEN && !KEYTURN_TOKEN_FILE) throw new Error("KEYTURN_TOKEN is not set");
  const token = KEYTURN_TOKEN || (await readFile(KEYTURN_TOKEN_FILE ?? "", "utf8"));
  const answer = await fetch((KEYTURN_ADDR || "http://127.0.0.1:8700").replace(/\/$/, "") + route, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: { Authorization: `Bearer ${token.trim()}`, "Content-Type": "application/json" },
    redirect: "error",
    signal: AbortSignal.timeout(30_000),
  });
  if (!answer.ok) throw new Error(`Keyturn answered ${answer.status}: ${await answer.text()}`);
  return /** @type {T} */ (await answer.json());
}

/**
 * Returns what changes with the values. Unlike reading them, this is not audited.
 * @param {string} prefix
 */
async function describe(prefix) {
  const query = new URLSearchParams({ prefix, limit: "1000" });
  for (let seen = ""; ; ) {
    /** @type {{ data: Description[], cursor: string | null }} */
    const page = await call(`/v1/secrets?${query}`);
    for (const s of page.data) seen += `${s.path} ${s.version} ${s.created_at}\n`;
    if (!page.cursor) return seen;
    query.set("cursor", page.cursor);
  }
}

/**
 * Calls onChange with the first values and after each change, until stop is aborted. Keyturn is
 * told that the program holds them once onChange has succeeded. Only the first round throws.
 * After that the program keeps its last values, and this tries again.
 * @param {string} prefix
 * @param {(values: Record<string, unknown>) => void | Promise<void>} onChange
 * @param {AbortSignal} stop
 */
export async function watch(prefix, onChange, stop, intervalMs = 10_000) {
  const name = `${hostname().slice(0, 64)} node ${prefix.slice(0, 100)} pid ${process.pid}`;
  /** @type {string | undefined} */
  let seen;
  /** @type {Versions | undefined} */
  let held;
  let reportAt = 0;
  const jitter = () => 1 + Math.random() / 4;
  /** @param {Versions} holds */
  async function report(holds) {
    try {
      await call("/v1/consumers", { name, holds });
      reportAt = performance.now() + 300_000 * jitter(); // it lapses after 15 minutes
    } catch (error) {
      console.warn(`cannot report to Keyturn: ${error}`);
    }
  }

  while (!stop.aborted) {
    try {
      const now = await describe(prefix);
      if (now !== seen) {
        /** @type {{ values: Record<string, Entry>, versions?: Versions }} */
        const opened = await call("/v1/open", { path: prefix });
        const values = Object.entries(opened.values);
        if (values.length === 0) throw new Error(`there is no secret with a value under ${prefix}`);
        await onChange(
          Object.fromEntries(values.map(([key, v]) => [key, v.current ?? v.response])),
        );
        [seen, held, reportAt] = [now, opened.versions, 0];
      }
    } catch (error) {
      if (seen === undefined) throw error;
      console.error(`keeping the last values, and trying again: ${error}`);
    }
    if (held && performance.now() >= reportAt) await report(held);
    await sleep(intervalMs * jitter(), undefined, { signal: stop }).catch(() => {});
  }
  if (held) await report({});
}

const [, script, prefix] = process.argv;
if (script && prefix && import.meta.url === pathToFileURL(script).href) {
  const stopping = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"]) process.on(name, () => stopping.abort());
  await watch(prefix, (values) => console.log("using", ...Object.keys(values)), stopping.signal);
}
