// "New rotation": a few short steps, of which only the last saves anything.
import { policyChoice } from "../fields/choice.js";
import { storesField } from "../fields/stores.js";
import { loadStrategies } from "../fields/strategy.js";
import { pathField } from "../fields/value.js";
import { fill, h } from "../lib/dom.js";
import { foresee } from "../lib/effects.js";
import { checkbox, Declined, field, radios } from "../lib/form.js";
import { actions, button, heading, problem } from "../lib/parts.js";
import { reviewStep } from "./review.js";
import { todayFields } from "./today.js";

/**
 * @typedef {object} Step
 * @property {string} name
 * @property {string} title
 * @property {() => boolean} [applies]
 * @property {() => Child | Promise<Child>} enter
 * @property {() => unknown} [leave] Throws if the user cannot go on.
 */

/** @param {Visit} visit */
export function newRotationPage({ session, path: prefix }) {
  const content = h("div", {}, h("p", { class: "loading" }, "Loading…"));
  const begin = () =>
    stepsOf(session, prefix).then(
      (steps) => walk(content, steps),
      (error) => fill(content, problem(error, button("Try again", begin))),
    );
  begin();
  return [
    heading("New rotation", "The secret is not saved, and nothing rotates, until the last step."),
    content,
  ];
}

/** @type {(session: Session, prefix: string) => Promise<Step[]>} */
async function stepsOf(session, prefix) {
  const path = pathField(session, prefix, "admin");
  const strategies = await loadStrategies(session, path.read);
  const kind = radios(
    "What is it?",
    strategies.kinds.map(({ name, title, help }) => [name, title, help]),
    "",
  );
  const chosen = () => strategies.form(kind.read());
  /** @type {import("./review.js").Answers} */
  const answers = { path: path.read, strategy: () => need(chosen()), today: () => need(today) };
  /** @type {ReturnType<typeof todayFields> | undefined} */
  let today;
  let todayFor = "";
  const review = reviewStep(session, answers);
  return [
    {
      name: "Kind",
      title: "Name it, and say what it is",
      enter: () => [path.element, kind.element],
      leave: path.check,
    },
    connectionStep(chosen, answers),
    {
      name: "Credential",
      title: "Today's credential",
      enter() {
        const strategy = answers.strategy();
        const shape = JSON.stringify([
          strategy.title(),
          strategy.valueKeys(),
          strategy.read().users,
        ]);
        if (shape !== todayFor) [today, todayFor] = [todayFields(strategy), shape];
        return today?.element;
      },
      leave() {
        const { data, handle } = answers.today().read();
        const strategy = answers.strategy().read();
        const body = { data, strategy, options: { handle, expected_version: 0 } };
        return answers.today().check(() => foresee(session, `PUT secrets/${path.read()}`, body));
      },
    },
    {
      name: "Schedule",
      title: "When it rotates",
      applies: () => session.may("admin"),
      enter: async () => {
        answers.policy ??= await policyChoice(session, path.read());
        return answers.policy.element;
      },
      leave: () => answers.policy?.nextTime(),
    },
    {
      name: "Stores",
      title: "Where copies go",
      applies: () => session.may("admin"),
      enter: async () => {
        answers.stores ??= await storesField(session, path.read);
        const about = "Add a store only if applications read from it, and not from Keyturn.";
        return [h("p", {}, about), answers.stores.element];
      },
    },
    { name: "Review", title: "What will happen", ...review },
  ];
}

/** @type {<T>(answer: T | undefined) => T} */
function need(answer) {
  if (!answer) throw new Error("Go back, and finish the earlier steps.");
  return answer;
}

/**
 * @param {() => import("../fields/strategy.js").StrategyForm | undefined} chosen
 * @param {import("./review.js").Answers} answers
 * @returns {Step}
 */
function connectionStep(chosen, answers) {
  const [anyway, offer] = [checkbox(), h("div")];
  return {
    name: "Settings",
    title: "How Keyturn rotates it",
    applies: () => chosen()?.kind.settings.length !== 0,
    enter() {
      anyway.checked = false;
      fill(offer);
      return [answers.strategy().element, offer];
    },
    async leave() {
      const { test, read } = answers.strategy();
      read();
      answers.testFailed = !!test && !(await test.run());
      if (!answers.testFailed || anyway.checked) return;
      const hint = "No rotation will succeed until the cause is mended.";
      fill(offer, field("Go on although the test failed", anyway, hint));
      offer.scrollIntoView({ block: "center" });
      throw new Declined();
    },
  };
}

/**
 * Shows one step at a time. The others keep what was typed in them.
 * @type {(parent: HTMLElement, steps: Step[]) => Promise<void>}
 */
function walk(parent, steps) {
  const applying = () => steps.filter((step) => step.applies?.() ?? true);
  /** @param {number} at */
  const show = async (at) => {
    const [all, trouble] = [applying(), h("div")];
    const [step, isLast] = [all[at], at === all.length - 1];
    const body = await step.enter();
    const next = h("button", { class: "primary" }, isLast ? "Create the rotation" : "Next");
    /** @param {Event} event */
    const onsubmit = async (event) => {
      event.preventDefault();
      if (next.ariaBusy) return;
      next.ariaBusy = "true";
      fill(trouble);
      try {
        await step.leave?.();
        if (!isLast && next.isConnected) await show(at + 1);
      } catch (error) {
        if (!(error instanceof Declined)) fill(trouble, problem(error));
      } finally {
        next.ariaBusy = null;
      }
    };
    const title = h("h2", { tabindex: -1 }, step.title);
    parent.replaceChildren(
      h(
        "form",
        { class: "wizard", onsubmit },
        h(
          "ol",
          { "aria-label": "Steps" },
          all.map(({ name }, i) =>
            h("li", { "aria-current": i === at && "step" }, h("span", {}, name)),
          ),
        ),
        h(
          "div",
          { class: "card" },
          h("div", { class: "stack" }, title, body),
          h("footer", {}, trouble, actions(at > 0 && button("Back", () => show(at - 1)), next)),
        ),
      ),
    );
    window.scrollTo(0, 0);
    title.focus({ preventScroll: true });
  };
  return show(0);
}
