"""Serves an adapter behind an AWS Lambda function URL: verify, parse, call, answer."""

import base64
import json
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jwt

from verifier import Verifier

Object = dict[str, Any]
log = logging.getLogger(__name__)


class BadRequestError(Exception):
    """A request that cannot work. Keyturn shows the message, so it must hold no credential."""


@dataclass(frozen=True)
class Call:
    body: Object
    request_id: str  # the same on every retry of a rotation; a provider gets none


def lambda_handler(
    work: Callable[[Call], Object], verifier: Verifier
) -> Callable[[Object, object], Object]:
    def handler(event: Object, _context: object) -> Object:
        headers, body = event["headers"], raw_body(event)
        try:
            verifier.verify(headers.get("authorization", ""), own_url(event), body)
        except jwt.PyJWKClientConnectionError:
            log.exception("fetch the signing keys")
            return reply(503, {"error": "cannot fetch the signing keys: check KEYTURN_ISSUER"})
        except jwt.PyJWTError as error:
            return reply(401, {"error": str(error)})
        return perform(work, body, headers.get("idempotency-key", ""))

    return handler


def perform(work: Callable[[Call], Object], body: bytes, request_id: str) -> Object:
    try:
        return reply(200, work(Call(parse(body), request_id)))
    except BadRequestError as error:
        return reply(400, {"error": str(error)})
    except Exception:
        # Keyturn keeps the reply's text in its history, and a vendor's error may quote a key.
        log.exception("request %s", request_id)
        return reply(502, {"error": "the vendor call failed: see the adapter's log"})


def own_url(event: Object) -> str:
    """Return the audience to expect.

    Lambda routes by this domain, so a caller cannot choose it. Behind a proxy, or on a server
    that answers to any Host header, return a configured URL instead.
    """
    query = "?" + event["rawQueryString"] if event.get("rawQueryString") else ""
    return f"https://{event['requestContext']['domainName']}{event['rawPath']}{query}"


def raw_body(event: Object) -> bytes:
    text: str = event.get("body") or ""
    return base64.b64decode(text) if event.get("isBase64Encoded") else text.encode()


def parse(body: bytes) -> Object:
    try:
        parsed = json.loads(body)
    except ValueError:
        raise BadRequestError("the body is not JSON") from None
    if not isinstance(parsed, dict):
        raise BadRequestError("the body must be a JSON object")
    return parsed


def reply(status: int, body: Object) -> Object:
    headers = {"content-type": "application/json"}
    return {"statusCode": status, "headers": headers, "body": json.dumps(body)}
