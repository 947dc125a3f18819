// Checks what is on the screen: in light, in dark and at phone width, and with axe-core.
import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { env } from "./harness.mjs";

const { source } = createRequire(env.PLAYWRIGHT)("axe-core");

// Each look's width, colours, and the rules that its own colours or layout can break.
const looks = {
  phone: [375, "light", ["scrollable-region-focusable", "target-size"]],
  dark: [1200, "dark", ["color-contrast"]],
  light: [1200, "light"],
};

/** Runs in the page. */
async function faults(runOnly) {
  const dialog = [...document.querySelectorAll("dialog")].at(-1);
  const { violations } = await window.axe.run(dialog ?? document, {
    runOnly,
    preload: false,
    resultTypes: ["violations"],
  });
  const boxes = [...document.querySelectorAll("html, .card, dialog .body")];
  return [
    ...violations.flatMap(({ id, nodes }) =>
      nodes.map((n) => `${id}: ${n.html} ${n.failureSummary}`),
    ),
    ...boxes
      .filter((e) => e.scrollWidth > e.clientWidth + 1)
      .map((e) => `too wide: ${e.className}`),
    ...(dialog?.getBoundingClientRect().bottom > innerHeight ? ["the dialog is too tall"] : []),
  ];
}

/** It also saves screenshots, if the test was given a folder for them. */
export async function inspect(page, name) {
  if (!(await page.evaluate(() => "axe" in window))) await page.evaluate(source);
  const fullPage = (await page.getByRole("dialog").count()) === 0;
  for (const [look, [width, colorScheme, rules]] of Object.entries(looks)) {
    await page.setViewportSize({ width, height: 860 });
    await page.emulateMedia({ colorScheme });
    if (env.SHOTS) await page.screenshot({ path: `${env.SHOTS}/${name}-${look}.png`, fullPage });
    assert.deepEqual(await page.evaluate(faults, rules), [], `${name} (${look})`);
    const colour = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    assert.equal(Number(colour.match(/\d+/)[0]) < 128, colorScheme === "dark");
  }
}
