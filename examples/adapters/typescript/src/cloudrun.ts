// Cloud Run: plain HTTP on $PORT, behind Google's TLS. A framework would parse the body before
// its signature is checked, so there is none.
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { SIGNATURE_HEADER, signingSecrets } from "./signature";
import * as vendor from "./vendor";
import { webhook } from "./webhook";

const MAX_BODY_BYTES = 1 << 20;
const handle = webhook(vendor, signingSecrets(process.env));

async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const length = request.headers["content-length"];
  if (length === undefined || Number(length) > MAX_BODY_BYTES) {
    response.writeHead(length === undefined ? 411 : 413).end();
    return;
  }
  const signature = String(request.headers[SIGNATURE_HEADER] ?? "");
  const { status, headers, body } = await handle(signature, await buffer(request));
  response.writeHead(status, headers).end(body);
}

createServer((request, response) => {
  serve(request, response).catch(() => response.destroy()); // the caller hung up in mid-body
}).listen(Number(process.env.PORT ?? 8080), process.env.HOST);
