// Keyturn's signed webhook, apart from any platform: verify, parse, call the vendor, answer.
import { once } from "./once";
import { isSigned } from "./signature";

/** The path `shop/prod/KEY` arrives as project `shop`, environment `prod` and key `KEY`. */
interface Call {
  projectSlug: string;
  environmentSlug: string;
  secretKey: string;
  /** The same on every retry. */
  requestId: string;
}

export interface Rotation extends Call {
  action: "rotate";
}

export interface Revocation extends Call {
  action: "revoke";
  oldHandle: string;
}

export interface Credential {
  newValue: string;
  /** The vendor's id for the credential. Without it Keyturn never asks for a revocation. */
  newHandle?: string;
}

export interface Vendor {
  rotateSecret(request: Rotation): Promise<Credential>;
  revokeSecret(request: Revocation): Promise<void>;
}

export interface Reply {
  status: number;
  headers: Record<string, string>;
  body: string;
}

/** Returns a handler of the signature header and the raw body. It never throws. */
export function webhook(vendor: Vendor, secrets: string[], now: () => number = Date.now) {
  const rotateOnce = once<Credential>();

  async function perform(request: Rotation | Revocation): Promise<object> {
    if (request.action === "rotate") {
      return rotateOnce(request.requestId, () => rotate(vendor, request));
    }
    await vendor.revokeSecret(request);
    return { success: true };
  }

  return async (signature: string, body: Buffer): Promise<Reply> => {
    if (!isSigned(signature, body, secrets, now())) {
      return reply(401, { error: "the signature is wrong or old: check SIGNING_SECRET" });
    }
    const request = parse(body);
    if (!request) {
      return reply(400, { error: "the body is not a rotate or revoke request" });
    }
    try {
      return reply(200, await perform(request));
    } catch (error) {
      // Keyturn keeps the reply's text in its history, and a vendor's error may quote a credential.
      const cause = error instanceof Error ? error.message : String(error);
      console.error(`${request.action} ${request.requestId}: ${cause}`);
      return reply(502, { error: `${request.action} failed: see the adapter's log` });
    }
  };
}

async function rotate(vendor: Vendor, request: Rotation): Promise<Credential> {
  const { newValue, newHandle } = await vendor.rotateSecret(request);
  if (!newValue) {
    throw new Error("rotateSecret returned no newValue");
  }
  return { newValue, newHandle };
}

function parse(body: Buffer): Rotation | Revocation | undefined {
  try {
    const request = JSON.parse(body.toString("utf8"));
    const has = (field: string) => typeof request[field] === "string" && request[field] !== "";
    const known = request.action === "rotate" || (request.action === "revoke" && has("oldHandle"));
    return known && has("requestId") && has("secretKey") ? request : undefined;
  } catch {
    return undefined;
  }
}

function reply(status: number, body: object): Reply {
  return { status, headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
}
