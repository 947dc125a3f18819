// Runs the command that a form shows on a second server, which must then equal the first.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { isDeepStrictEqual, promisify } from "node:util";
import { api, env, eventually, label } from "./harness.mjs";

export const twin = (line, body) => api(line, body, `${env.TWIN}/`);

/** The files hold the secrets that were typed, none of which may be in the command. */
export async function runShown(scope, files = {}, server = env.TWIN) {
  await scope.getByText("Show the command").click();
  const command = await label(scope, "Command").textContent();
  for (const [name, text] of Object.entries(files)) {
    assert.ok(!command.includes(text), `${name} is in ${command}`);
    writeFileSync(`${env.SCRATCH}/${name}`, text);
  }
  await promisify(execFile)("sh", ["-ec", command], {
    cwd: env.SCRATCH,
    env: { PATH: `${env.BIN}:${env.PATH}`, KEYTURN_ADDR: server, KEYTURN_TOKEN: env.TOKEN },
  });
  return command;
}

/** Returns what both servers answer, less their own ids and times. */
export async function same(route) {
  const plain = (key, value) => (/(^|_)(id|at|ends)$/.test(key) ? Boolean(value) : value);
  const read = async (call) => JSON.parse(JSON.stringify(await call(`GET ${route}`), plain));
  let here, there;
  // A server may still be finishing a change. If they never agree, the assertion says where.
  await eventually(async () => {
    [here, there] = await Promise.all([read(api), read(twin)]);
    return isDeepStrictEqual(here, there);
  }).catch(() => assert.deepEqual(there, here));
  return Array.isArray(here.data) ? here.data : here;
}
