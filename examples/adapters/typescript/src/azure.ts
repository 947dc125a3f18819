// Azure Functions, programming model v4. It answers at /api/rotate.
import { app, type HttpRequest, type HttpResponseInit } from "@azure/functions";
import { SIGNATURE_HEADER, signingSecrets } from "./signature";
import * as vendor from "./vendor";
import { webhook } from "./webhook";

const handle = webhook(vendor, signingSecrets(process.env));

export async function handler(request: HttpRequest): Promise<HttpResponseInit> {
  const raw = Buffer.from(await request.arrayBuffer());
  return handle(request.headers.get(SIGNATURE_HEADER) ?? "", raw);
}

// The signature is the authentication, so no function key is asked for.
app.http("rotate", { methods: ["POST"], authLevel: "anonymous", handler });
