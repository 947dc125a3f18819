"""A provider: Keyturn calls it at each open, and stores nothing of the answer."""

import os
from typing import Any

import vendor
from adapter import Call, lambda_handler
from verifier import Verifier


def provide(call: Call) -> dict[str, Any]:
    return vendor.fetch_secret(call.body)


handler = lambda_handler(provide, Verifier.from_env(os.environ))
