import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { once } from "../src/once";
import { isSigned, signingSecrets } from "../src/signature";
import { type Vendor, webhook } from "../src/webhook";

const NOW = 1720000000;
const ROTATE = { action: "rotate", secretKey: "K", requestId: "r" };

function adapter(overrides: Partial<Vendor> = {}) {
  const calls: string[] = [];
  const vendor: Vendor = {
    rotateSecret: async ({ requestId }) => ({ newValue: `key-${calls.push(requestId)}` }),
    revokeSecret: async ({ oldHandle }) => void calls.push(oldHandle),
    ...overrides,
  };
  const handle = webhook(vendor, ["new", "old"], () => NOW * 1000);
  function send(request: object | string, key = "new") {
    const body = typeof request === "string" ? request : JSON.stringify(request);
    const v1 = createHmac("sha256", key).update(`${NOW}.${body}`).digest("hex");
    return handle(`t=${NOW},v1=${v1}`, Buffer.from(body));
  }
  return { calls, send };
}

test("each shared vector verifies, for its own bytes and for five minutes", () => {
  const { signatures } = JSON.parse(readFileSync("../vectors.json", "utf8"));
  assert.ok(signatures.length > 0);
  for (const { key, t, body, v1 } of signatures) {
    const accepts = (text: string, age: number) =>
      isSigned(`t=${t},v1=${v1}`, Buffer.from(text), [key], (t + age) * 1000);
    assert.ok(accepts(body, 0) && accepts(body, 300) && accepts(body, -300), body);
    assert.ok(!accepts(`${body} `, 0) && !accepts(body, 301) && !accepts(body, -301), body);
  }
});

test("a malformed header is refused", () => {
  for (const header of ["", `t=${NOW}`, `t=${NOW},v1=00`, `t=NaN,v1=${"0".repeat(64)}`]) {
    assert.equal(isSigned(header, Buffer.from("{}"), ["new"], NOW * 1000), false);
  }
});

test("both signing secrets work during a change, and no other", async () => {
  const { send } = adapter();
  assert.equal((await send(ROTATE, "new")).status, 200);
  assert.equal((await send(ROTATE, "old")).status, 200);
  assert.equal((await send(ROTATE, "other")).status, 401);
});

test("an empty signing secret is never used", () => {
  assert.throws(() => signingSecrets({ SIGNING_SECRET: "" }), /SIGNING_SECRET/);
  assert.deepEqual(signingSecrets({ SIGNING_SECRET: "a", PREVIOUS_SIGNING_SECRET: "" }), ["a"]);
});

test("a bad body is judged only after its signature, and never reaches the vendor", async () => {
  const { send, calls } = adapter();
  for (const body of ["{", "null", "[]", { action: "rotate" }, { ...ROTATE, action: "revoke" }]) {
    assert.equal((await send(body, "other")).status, 401);
    assert.equal((await send(body)).status, 400);
  }
  assert.deepEqual(calls, []);
});

test("a repeated request id makes one credential", async () => {
  const { send, calls } = adapter();
  const replies = [...(await Promise.all([send(ROTATE), send(ROTATE)])), await send(ROTATE)];
  assert.deepEqual(new Set(replies.map(({ body }) => body)), new Set(['{"newValue":"key-1"}']));
  await send({ ...ROTATE, requestId: "r2" });
  assert.deepEqual(calls, ["r", "r2"]);
});

test("only the latest hundred results are kept", async () => {
  const run = once<string>();
  for (let id = 0; id <= 100; id++) {
    await run(String(id), async () => "first");
  }
  assert.equal(await run("1", async () => "again"), "first");
  assert.equal(await run("0", async () => "again"), "again");
});

test("a failure is tried again, and the vendor's words stay out of the reply", async (t) => {
  t.mock.method(console, "error", () => {});
  const outcomes = [
    () => Promise.reject(new Error("bad admin key sk-123")),
    async () => ({ newValue: "" }),
    async () => ({ newValue: "key" }),
  ];
  const { send } = adapter({ rotateSecret: () => (outcomes.shift() ?? assert.fail)() });
  const failed = await send(ROTATE);
  assert.equal(failed.status, 502);
  assert.doesNotMatch(failed.body, /sk-123/);
  assert.equal((await send(ROTATE)).status, 502);
  assert.equal((await send(ROTATE)).body, '{"newValue":"key"}');
});

test("a revocation hands the vendor the old handle", async () => {
  const { send, calls } = adapter();
  const { body } = await send({ ...ROTATE, action: "revoke", oldHandle: "clé-🔑" });
  assert.deepEqual([body, calls], ['{"success":true}', ["clé-🔑"]]);
});
