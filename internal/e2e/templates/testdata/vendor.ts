// Takes the place of the template's src/vendor.ts. The vendor is in vendor_test.go.
import type { Credential, Revocation, Rotation } from "./webhook";

async function call(method: string, name: string): Promise<string> {
  const response = await fetch(`${process.env.VENDOR_URL}/keys/${name}`, { method });
  if (!response.ok) {
    throw new Error(`the vendor answered ${response.status}`);
  }
  return response.text();
}

export async function rotateSecret({ requestId }: Rotation): Promise<Credential> {
  return { newValue: await call("POST", requestId), newHandle: requestId };
}

export async function revokeSecret({ oldHandle }: Revocation): Promise<void> {
  await call("DELETE", oldHandle);
}
