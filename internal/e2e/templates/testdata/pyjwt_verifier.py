"""Prints PyJWT's verdict on each line of input, and how often it has fetched the key set.

It shares no code with the templates. One PyJWKClient serves every line, so its cache does too.
"""

import base64
import hashlib
import json
import sys
from datetime import UTC, datetime, timedelta
from unittest import mock

import jwt

keys = jwt.PyJWKClient(sys.argv[1], lifespan=3600)


def judge(case):
    key = keys.get_signing_key_from_jwt(case["token"])
    with mock.patch("jwt.api_jwt.datetime", wraps=datetime) as clock:
        clock.now.return_value = datetime.now(UTC) + timedelta(seconds=case["later"])
        claims = jwt.decode(
            case["token"],
            key.key,
            algorithms=["RS256"],
            issuer=case["issuer"],
            audience=case["audience"],
            options={"require": ["exp", "iat", "jti", "sub"], "strict_aud": True},
        )
    digest = base64.b64encode(hashlib.sha256(case["body"].encode()).digest()).decode()
    verdict = "accepted" if claims["body_hash"] == "sha256-" + digest else "wrong body_hash"
    return {"verdict": verdict, "kid": key.key_id, "claims": claims}


with mock.patch.object(keys, "fetch_data", wraps=keys.fetch_data) as fetch:
    for line in sys.stdin:
        try:
            result = judge(json.loads(line))
        except jwt.PyJWTError as error:
            result = {"verdict": type(error).__name__}
        print(json.dumps(result | {"fetches": fetch.call_count}), flush=True)
