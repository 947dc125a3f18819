// The only file to edit: how your vendor makes and deletes a credential.
import type { Credential, Revocation, Rotation } from "./webhook";

/**
 * Makes a new credential, and leaves the old one working.
 *
 * A retry repeats `requestId`, perhaps on another instance. Send it as the vendor's idempotency
 * key. If the vendor has none, put it in the credential's name, and first delete any credential
 * of that name: it comes from an attempt whose reply was lost.
 */
export async function rotateSecret(request: Rotation): Promise<Credential> {
  throw new Error(`write rotateSecret for ${request.secretKey} in src/vendor.ts`);
}

/** Deletes the credential `oldHandle`. One that is already gone must count as success. */
export async function revokeSecret(request: Revocation): Promise<void> {
  throw new Error(`write revokeSecret for ${request.secretKey} in src/vendor.ts`);
}
