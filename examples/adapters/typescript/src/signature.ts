import { createHmac, timingSafeEqual } from "node:crypto";

export const SIGNATURE_HEADER = "x-bella-signature";
const TOLERANCE_SECONDS = 300;

/** Says whether one of the secrets signed these exact bytes within five minutes of `nowMs`. */
export function isSigned(header: string, body: Buffer, secrets: string[], nowMs: number): boolean {
  const [, time, hex] = /^t=(\d{1,12}),v1=([0-9a-f]{64})$/.exec(header) ?? [];
  if (!time || !hex || Math.abs(nowMs / 1000 - Number(time)) > TOLERANCE_SECONDS) {
    return false;
  }
  const given = Buffer.from(hex, "hex");
  return secrets.some((secret) =>
    timingSafeEqual(given, createHmac("sha256", secret).update(`${time}.`).update(body).digest()),
  );
}

/** Reads the signing secret and, during a change, the one before it. An empty one never counts. */
export function signingSecrets(env: NodeJS.ProcessEnv): string[] {
  const { SIGNING_SECRET: current, PREVIOUS_SIGNING_SECRET: previous } = env;
  if (!current) {
    throw new Error("set SIGNING_SECRET to the signing_secret of the secret's strategy");
  }
  return previous ? [current, previous] : [current];
}
