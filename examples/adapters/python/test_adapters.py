"""Run with: PYTHONPATH=src python -m unittest"""

import base64
import importlib
import json
import os
import time
import unittest
from pathlib import Path
from unittest import mock

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa

import vendor
from verifier import body_hash

ENV = {"KEYTURN_ISSUER": "https://127.0.0.1", "KEYTURN_ORG": "acme", "KEYTURN_ENV": "shop/prod"}
KEY, OTHER_KEY = (rsa.generate_private_key(65537, 2048) for _ in range(2))
FIRST = '{"request":{},"state":null}'


def event(body, key=KEY, **changes):
    """Return a function URL's event. A claim that is changed to None is left out."""
    now = int(time.time())
    claims = {"iss": ENV["KEYTURN_ISSUER"], "aud": "https://adapter.test/", "iat": now}
    claims |= {"exp": now + 60, "org": "acme", "env": "shop/prod"}
    claims |= {"body_hash": body_hash(body.encode()), **changes}
    claims = {name: value for name, value in claims.items() if value is not None}
    token = jwt.encode(claims, key, "RS256", {"kid": "k"})
    return {
        "headers": {"authorization": "Bearer " + token, "idempotency-key": "r"},
        "requestContext": {"domainName": "adapter.test"},
        "rawPath": "/",
        "body": body,
    }


class AdapterTest(unittest.TestCase):
    def setUp(self):
        jwk = jwt.algorithms.RSAAlgorithm.to_jwk(KEY.public_key(), as_dict=True) | {"kid": "k"}
        self.fetch = self.enterContext(mock.patch.object(jwt.PyJWKClient, "fetch_data"))
        self.fetch.return_value = {"keys": [jwk]}
        self.enterContext(mock.patch.dict(os.environ, ENV))
        self.enterContext(mock.patch.object(vendor, "rotate_secret", self.make))
        self.enterContext(mock.patch.object(vendor, "revoke_secret", self.delete))
        self.live, self.made = {}, 0

    def make(self, _request, slot, _request_id):
        self.assertNotIn(slot, self.live)
        self.made += 1
        self.live[slot] = f"key-{self.made}"
        return {"key": self.live[slot]}

    def delete(self, _request, slot):
        self.live.pop(slot, None)

    def call(self, request, module="rotator"):
        reply = importlib.reload(importlib.import_module(module)).handler(request, None)
        return reply["statusCode"], json.loads(reply["body"])

    def rotate(self, state):
        return self.call(event(json.dumps({"request": {}, "state": state})))[1]

    def test_body_hash_matches_the_shared_vectors(self):
        vectors = json.loads((Path(__file__).parent.parent / "vectors.json").read_bytes())
        self.assertTrue(vectors["body_hashes"])
        for vector in vectors["body_hashes"]:
            self.assertEqual(body_hash(vector["body"].encode()), vector["hash"])

    def test_a_request_that_the_token_does_not_vouch_for_is_refused(self):
        cases = {
            "issuer": event(FIRST, iss="https://other.test"),
            "Audience": event(FIRST, aud="https://adapter.test/other"),
            "expired": event(FIRST, exp=int(time.time()) - 60),
            '"exp"': event(FIRST, exp=None),
            "Signature": event(FIRST, key=OTHER_KEY),
            "KEYTURN_ORG": event(FIRST, org="other"),
            "KEYTURN_ENV": event(FIRST, env="shop/dev"),
            "body_hash": event(FIRST) | {"body": "not even JSON"},
            "segments": event(FIRST) | {"headers": {}},
        }
        for module in ("rotator", "provider"):
            for cause, request in cases.items():
                with self.subTest(module=module, cause=cause):
                    status, body = self.call(request, module)
                    self.assertEqual(status, 401)
                    self.assertIn(cause, body["error"])
        self.assertEqual(self.made, 0)

    def test_keys_that_cannot_be_fetched_are_not_blamed_on_the_token(self):
        self.fetch.side_effect = jwt.PyJWKClientConnectionError("down")
        with self.assertLogs():
            self.assertEqual(self.call(event(FIRST))[0], 503)

    def test_slots_alternate_and_the_previous_key_lives_until_the_next_rotation(self):
        second = self.rotate(self.rotate(None))
        self.assertEqual(self.live, {"a": "key-1", "b": "key-2"})
        self.assertEqual(self.rotate(second), {"key": "key-3", "slot": "a"})
        self.assertEqual(self.live, {"a": "key-3", "b": "key-2"})

    def test_a_repeated_request_spares_the_current_key_and_leaves_no_orphan(self):
        first = self.rotate(None)
        self.rotate(first)
        retried = self.rotate(first)
        self.assertEqual(self.live, {"a": first["key"], "b": retried["key"]})

    def test_a_bad_body_touches_no_slot(self):
        self.live["a"] = "adopted"
        for body in ("{", "[]", "{}", '{"request":{},"state":{"key":"adopted"}}'):
            self.assertEqual(self.call(event(body))[0], 400, body)
        self.assertEqual(self.live, {"a": "adopted"})

    def test_the_provider_passes_on_a_base64_body_unchanged(self):
        body = '{"name":"clé-🔑","n":9007199254740993}'
        encoded = {"body": base64.b64encode(body.encode()).decode(), "isBase64Encoded": True}
        with mock.patch.object(vendor, "fetch_secret", lambda request: request):
            self.assertEqual(self.call(event(body) | encoded, "provider"), (200, json.loads(body)))

    def test_a_vendor_error_stays_out_of_the_reply(self):
        failing = mock.patch.object(vendor, "fetch_secret", side_effect=OSError("bad key sk-123"))
        with failing, self.assertLogs():
            status, body = self.call(event("{}"), "provider")
        self.assertEqual(status, 502)
        self.assertNotIn("sk-123", body["error"])
