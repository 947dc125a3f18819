"""Checks that a request comes from your Keyturn, for this adapter, with this body."""

import base64
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import jwt

CLOCK_SKEW_SECONDS = 30


def body_hash(body: bytes) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(body).digest()).decode()


@dataclass(frozen=True)
class Verifier:
    keys: jwt.PyJWKClient
    issuer: str
    org: str
    env: str

    @classmethod
    def from_env(cls, environ: Mapping[str, str]) -> Self:
        issuer = environ["KEYTURN_ISSUER"]
        keys = jwt.PyJWKClient(issuer.rstrip("/") + "/.well-known/jwks.json", timeout=5)
        return cls(keys, issuer, environ["KEYTURN_ORG"], environ["KEYTURN_ENV"])

    def verify(self, authorization: str, url: str, body: bytes) -> None:
        """Raise a jwt.PyJWTError unless the bearer token vouches for this request."""
        token = authorization.removeprefix("Bearer ")
        claims = jwt.decode(
            token,
            self.keys.get_signing_key_from_jwt(token).key,
            algorithms=["RS256"],
            issuer=self.issuer,
            audience=url,
            leeway=CLOCK_SKEW_SECONDS,
            options={"require": ["exp", "iat", "org", "env", "body_hash"]},
        )
        if claims["body_hash"] != body_hash(body):
            raise jwt.InvalidTokenError("body_hash does not match the body")
        # Keyturn signs for every tenant, and any of them could name this adapter's URL.
        if (claims["org"], claims["env"]) != (self.org, self.env):
            raise jwt.InvalidTokenError("org and env are not KEYTURN_ORG and KEYTURN_ENV")
