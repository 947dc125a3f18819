// AWS Lambda, behind a function URL or an HTTP API.
import type { APIGatewayProxyEventV2, APIGatewayProxyResultV2 } from "aws-lambda";
import { SIGNATURE_HEADER, signingSecrets } from "./signature";
import * as vendor from "./vendor";
import { webhook } from "./webhook";

const handle = webhook(vendor, signingSecrets(process.env));

export async function handler(event: APIGatewayProxyEventV2): Promise<APIGatewayProxyResultV2> {
  const raw = Buffer.from(event.body ?? "", event.isBase64Encoded ? "base64" : "utf8");
  const { status, headers, body } = await handle(event.headers[SIGNATURE_HEADER] ?? "", raw);
  return { statusCode: status, headers, body };
}
