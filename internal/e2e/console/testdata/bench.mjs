import { flow, go, signIn } from "./harness.mjs";

// Each figure's page, and what is there once it has loaded.
const pages = {
  "first-page-ms": ["secrets", 'td a[href$="KEY_00099"]'],
  "search-ms": ["secrets?search=KEY_09999", 'td a[href$="KEY_09999"]'],
  "overview-ms": ["overview", ".chart button"],
};

/** Runs in the page, and gives the time of the frame after the one that first has the element. */
const paintedAt = (selector) =>
  new Promise((resolve) => {
    const look = () =>
      requestAnimationFrame(
        document.querySelector(selector) ? () => resolve(performance.now()) : look,
      );
    look();
  });

await flow(async (page) => {
  await signIn(page);
  const devtools = await page.context().newCDPSession(page);
  const figures = {};
  for (const [unit, [route, selector]] of Object.entries(pages)) {
    const times = [];
    while (times.length < 5) {
      await page.goto("about:blank");
      await devtools.send("Network.clearBrowserCache");
      await go(page, route);
      times.push(await page.evaluate(paintedAt, selector));
    }
    figures[unit] = times.sort((a, b) => a - b)[2];
  }
  console.log(JSON.stringify(figures));
});
