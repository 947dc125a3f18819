// The API as one token sees it.
import { queryString } from "./dom.js";
import { encode } from "./json.js";

/**
 * The way out of an error, by the API's code for it.
 * @type {Record<string, string>}
 */
const remedies = {
  wait_or_cancel: "Wait for it, or cancel it on the secret's page.",
  retry_or_cancel: "Retry or cancel it on the secret's page.",
  rotate: "“Rotate now” begins a new one.",
  force: "Wait, or tick “Force”.",
  rollback: "“Roll back” undoes a rotation that succeeded.",
  supply_value: "Enter it under “Rotate now”.",
  put_first_value: "“Rotate now” gives it one.",
  undelete: "“Deleted secrets”, on the page of secrets, can restore it.",
  undelete_or_purge: "Use another path, or restore or purge it under “Deleted secrets”.",
  open: "The command keyturn open asks the source.",
  put_or_confirm: "On the secret's page, enter the right value or confirm the current one.",
  enable_policy: "Resume the policy first.",
  list_policies: "Reload the page, and choose another.",
  list_secret_policies: "Reload the page, and choose another.",
  list_webhooks: "Reload the page, and choose another.",
  list_secrets: "Paths are case-sensitive.",
  list_issuers: "Ask an admin to add the issuer.",
  connect_store: "An admin connects one on the page of stores.",
  resume: "The operator ends the pause with the command keyturn resume.",
  finish_restore: "If it was cut short, run keyturn restore again with the same file.",
  back_up_directly: "Give the command keyturn backup --table and --kms-key.",
  check_route: "Reload the page.",
};

export class ApiError extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} message
   * @param {string} [requestId]
   * @param {string} [remedy] The API's code for the way out.
   */
  constructor(status, message, requestId, remedy) {
    super(message);
    this.status = status;
    this.requestId = requestId;
    this.remedy = remedy;
  }
}

export class Session {
  /**
   * @param {string} token
   * @param {Identity} me
   * @param {AbortSignal} signal Ends its reads. A change is never abandoned half way.
   * @param {(error: ApiError) => void} onRejected Called when the token stops working.
   */
  constructor(token, me, signal, onRejected) {
    this.token = token;
    this.me = me;
    this.signal = signal;
    this.onRejected = onRejected;
  }

  /**
   * Mirrors the server's gate. Each denial is audited, so the console does not ask in vain.
   * @param {Action} action
   * @param {string} [path] The whole tenant by default.
   */
  may(action, path = "") {
    return this.#prefixes(action).some((prefix) => under(path, prefix));
  }

  /**
   * Reports whether the token has an action on any part of a prefix.
   * @param {Action} action
   */
  mayWithin(action, prefix = "") {
    return this.#prefixes(action).some((own) => under(prefix, own) || under(own, prefix));
  }

  /** @param {Action} action */
  #prefixes(action) {
    if (this.me.operator) return [""];
    return this.me.grants
      .filter(({ actions }) => actions.includes(action) || actions.includes("admin"))
      .flatMap((grant) => grant.prefixes);
  }

  /**
   * Returns the text of the answer to a request such as "POST rotate".
   * @param {string} line
   * @param {object} [body]
   */
  async text(line, body) {
    try {
      return await request(
        this.token,
        line,
        body,
        line.startsWith("GET") ? this.signal : undefined,
      );
    } catch (error) {
      if (error instanceof ApiError && error.status === 401) this.onRejected(error);
      throw error;
    }
  }

  /**
   * @param {string} line
   * @param {object} [body]
   */
  async call(line, body) {
    return JSON.parse((await this.text(line, body)) || "null");
  }

  /**
   * Reports whether a route names something that exists.
   * @param {string} route
   */
  async has(route) {
    try {
      await this.text(`GET ${route}`);
      return true;
    } catch (error) {
      if (error instanceof ApiError && error.status === 404) return false;
      throw error;
    }
  }

  /**
   * Returns a listing's first items. A filtered page can be short, or empty, before the end.
   * @template T
   * @param {string} route
   * @param {Query} query
   * @param {number} count
   * @returns {Promise<Listing<T>>}
   */
  async list(route, query, count) {
    /** @type {T[]} */
    const items = [];
    let page = { data: [], cursor: "", has_more: true };
    while (page.has_more && items.length < count) {
      const limit = Math.min(count - items.length, 1000);
      page = await this.call(
        `GET ${route}${queryString({ ...query, limit, cursor: page.cursor })}`,
      );
      items.push(...page.data);
    }
    return { items, more: page.has_more };
  }
}

/** @type {(path: string, prefix: string) => boolean} */
const under = (path, prefix) => prefix === "" || `${path}/`.startsWith(`${prefix}/`);

/**
 * Returns a path that is safe in a URL, where a browser would resolve ".." and end at "?".
 * @param {string} path
 */
export function checkPath(path) {
  if (path.split("/").every((segment) => /^[\w.-]+$/.test(segment) && !/^\.\.?$/.test(segment)))
    return path;
  throw new ApiError(
    400,
    "path: must be segments of A-Z a-z 0-9 _ - . with slashes between, as in shop/prod/API_KEY",
  );
}

/**
 * @param {string} token
 * @param {string} line
 * @param {object} [body]
 * @param {AbortSignal} [signal]
 */
export async function request(token, line, body, signal) {
  const [method, route] = line.split(" ");
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  let response, text;
  try {
    // The URL is relative, as API Gateway may serve it all under a stage.
    response = await fetch(`v1/${route}`, { method, headers, signal, body: body && encode(body) });
    text = await response.text();
  } catch {
    const doubt = method === "GET" ? "" : " The request may or may not have taken effect.";
    throw new ApiError(
      0,
      `Keyturn did not answer. Check that it is running, and your connection.${doubt}`,
    );
  }
  if (!response.ok) throw failure(response.status, text);
  return text;
}

/** @type {(status: number, text: string) => ApiError} */
function failure(status, text) {
  try {
    const { message, request_id, remedy, cause } = JSON.parse(text).error;
    if (remedies[remedy])
      return new ApiError(status, `${cause}. ${remedies[remedy]}`, request_id, remedy);
    if (message) return new ApiError(status, message, request_id);
  } catch {
    // A proxy's answer has another form.
  }
  return new ApiError(
    status,
    `Keyturn, or a proxy in front of it, answered with status ${status}.`,
  );
}
