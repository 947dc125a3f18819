// A part of a page that keeps itself up to date.
import { fill, h } from "./dom.js";
import { button, problem } from "./parts.js";
import { ApiError } from "./session.js";

const [busyPace, idlePace, eagerFor] = [500, 10_000, 10_000];

/** @template T */
export class Live {
  #trouble = h("div");
  #content = h("div", { class: "stack" }, h("p", { class: "loading" }, "Loading…"));
  element = h("div", { class: "live" }, this.#trouble, this.#content);
  #shown = "";
  #turn = 0;
  #timer = 0;
  #eagerUntil = 0;

  /**
   * @param {Session} session
   * @param {() => Promise<T>} load
   * @param {(data: T) => Child} render
   * @param {(data: T) => boolean} [isBusy] Whether a change is expected at any moment.
   */
  constructor(session, load, render, isBusy) {
    this.signal = session.signal;
    this.load = load;
    this.render = render;
    this.isBusy = isBusy;
    queueMicrotask(this.reload); // load may refer to this very object
  }

  /** Reloads after the user has changed something, and watches closely for what follows. */
  follow = () => {
    this.#eagerUntil = Date.now() + eagerFor;
    return this.reload();
  };

  reload = async () => {
    clearTimeout(this.#timer);
    const [turn, began] = [++this.#turn, Date.now()];
    const isLatest = () => turn === this.#turn && !this.signal.aborted;
    try {
      const data = await this.load();
      if (!isLatest()) return;
      this.#show(data);
      // A listing that is costly to make is asked for less often.
      const took = Date.now() - began;
      const busy = this.isBusy?.(data) || began < this.#eagerUntil;
      this.#wait(busy ? Math.max(busyPace, 2 * took) : Math.max(idlePace, 30 * took));
    } catch (error) {
      if (isLatest()) this.#fail(error);
    }
  };

  /** @param {T} data */
  #show(data) {
    fill(this.#trouble);
    const text = JSON.stringify(data);
    if (text !== this.#shown) fill(this.#content, this.render(data));
    this.#shown = text;
  }

  /**
   * What was shown stays through an outage. A refusal is not repeated, as each is audited.
   * @param {unknown} error
   */
  #fail(error) {
    const refused =
      error instanceof ApiError &&
      error.status >= 400 &&
      error.status < 500 &&
      error.status !== 429;
    fill(this.#trouble, problem(error, button("Try again", this.reload)));
    if (refused) this.#shown = "";
    else this.#wait(idlePace);
    if (!this.#shown) fill(this.#content);
  }

  /** @param {number} delay */
  #wait(delay) {
    this.#timer = setTimeout(() => {
      if (this.signal.aborted) return;
      // An open dialog gives the focus back to its button, which must still be there.
      if (document.hidden || document.querySelector("dialog[open]")) this.#wait(busyPace);
      else this.reload();
    }, delay);
  }
}

/**
 * A live listing that grows by a page at the user's request.
 * @template T
 * @param {Session} session
 * @param {string} route
 * @param {() => Query} query
 * @param {(items: T[]) => Child} render
 * @param {{size?: number, isBusy?: (item: T) => boolean}} [options]
 * @returns {Live<Listing<T>>}
 */
export function liveList(session, route, query, render, { size = 50, isBusy } = {}) {
  let count = size;
  const showMore = () => {
    count += size;
    return live.reload();
  };
  /** @type {Live<Listing<T>>} */
  const live = new Live(
    session,
    () => session.list(route, query(), count),
    ({ items, more }) => [
      render(items),
      more && h("footer", { class: "more" }, button("Show more", showMore)),
    ],
    ({ items }) => !!isBusy && items.some(isBusy),
  );
  return live;
}
