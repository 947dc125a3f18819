// Prints the verdict of @bella-baxter/sdk on one request, as judged `later` seconds from now.
const { readFileSync } = require("node:fs");

async function judge() {
  const { secret, signature, body, later } = JSON.parse(readFileSync(0, "utf8"));
  const { verifyWebhookSignature } = await import(process.argv[2]);
  const now = Date.now() + later * 1000;
  Date.now = () => now;
  const verdict = await verifyWebhookSignature(secret, signature, body).catch(String);
  console.log(verdict);
}

judge();
