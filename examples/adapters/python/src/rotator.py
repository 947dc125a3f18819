"""A rotator with two slots: applications use one while the other is replaced.

A repeated request is harmless without any storage. It carries the same state, so it picks the
same idle slot, and deletes what the attempt with the lost reply left there.
"""

import os
from typing import Any

import vendor
from adapter import BadRequestError, Call, lambda_handler
from verifier import Verifier


def rotate(call: Call) -> dict[str, Any]:
    request = call.body.get("request")
    if not isinstance(request, dict):
        raise BadRequestError("request must be a JSON object")
    slot = idle_slot(call.body.get("state"))
    vendor.revoke_secret(request, slot)
    return {**vendor.rotate_secret(request, slot, call.request_id), "slot": slot}


def idle_slot(state: object) -> str:
    match state:
        case None | {"slot": "b"}:
            return "a"
        case {"slot": "a"}:
            return "b"
    # A guess could delete the credential that applications are using.
    raise BadRequestError('state.slot must be "a" or "b": add it to the secret\'s data')


handler = lambda_handler(rotate, Verifier.from_env(os.environ))
