// Run: SIGNING_SECRET=whsec-... PORT=8080 node rotator.mjs
// Keyturn calls only HTTPS. Put a proxy in front, or name PEM files in TLS_CERT and TLS_KEY.
import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";

// Put your vendor's calls in these two. A retry has the same requestId,
// so pass that on as an idempotency key.
async function create({ secretKey, requestId }) {
  console.log("create", secretKey, requestId);
  return { newValue: randomBytes(32).toString("hex"), newHandle: requestId };
}

async function revoke({ secretKey, oldHandle }) {
  console.log("revoke", secretKey, oldHandle);
  return { success: true };
}

const { SIGNING_SECRET, TLS_CERT, TLS_KEY, HOST, PORT = 8080 } = process.env;
if (!SIGNING_SECRET) throw new Error("set SIGNING_SECRET");

function isSigned(header, body) {
  const [, time, given] = /^t=(\d+),v1=([0-9a-f]{64})$/.exec(header) ?? [];
  if (!given || Math.abs(Date.now() / 1000 - time) > 300) return false;
  const wanted = createHmac("sha256", SIGNING_SECRET).update(`${time}.`).update(body);
  return timingSafeEqual(Buffer.from(given, "hex"), wanted.digest());
}

async function answer(request) {
  let body = Buffer.alloc(0);
  for await (const chunk of request) {
    body = Buffer.concat([body, chunk]);
    if (body.length > 65536) return [413, { error: "too large" }];
  }
  if (!isSigned(request.headers["x-bella-signature"], body)) {
    return [401, { error: "bad signature" }];
  }
  const call = JSON.parse(body);
  if (call.action === "rotate") return [200, await create(call)];
  if (call.action === "revoke") return [200, await revoke(call)];
  return [400, { error: "unknown action" }];
}

const server = TLS_CERT
  ? https.createServer({ cert: readFileSync(TLS_CERT), key: readFileSync(TLS_KEY) })
  : http.createServer();
server.on("request", async (request, response) => {
  const [status, body] = await answer(request).catch((error) => {
    console.error(error);
    return [500, { error: "the function failed; see its log" }];
  });
  response.writeHead(status, { "content-type": "application/json" });
  response.end(JSON.stringify(body));
});
server.listen(PORT, HOST);
