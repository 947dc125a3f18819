"""Keeps a program supplied with its secrets from Keyturn. It needs only the standard library.

Copy this file, and run watch() in a thread. To try it: python3 keyturn_watch.py shop/prod
"""

import json
import logging
import os
import random
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlencode
from urllib.request import Request, urlopen

log = logging.getLogger("keyturn")
Values = dict[str, Any]


def call(route: str, body: object = None) -> Any:
    address = os.environ.get("KEYTURN_ADDR", "http://127.0.0.1:8700").rstrip("/")
    token = os.environ.get("KEYTURN_TOKEN") or Path(os.environ["KEYTURN_TOKEN_FILE"]).read_text()
    data = None if body is None else json.dumps(body).encode()
    request = Request(address + route, data, {"Content-Type": "application/json"})
    request.add_unredirected_header("Authorization", "Bearer " + token.strip())
    with urlopen(request, timeout=30) as answer:
        return json.load(answer)


def describe(prefix: str) -> list[object]:
    """Returns what changes with the values. Unlike reading them, this is not audited."""
    seen: list[object] = []
    query = {"prefix": prefix, "limit": "1000"}
    while True:
        page = call("/v1/secrets?" + urlencode(query))
        seen += [(s["path"], s["version"], s["created_at"]) for s in page["data"]]
        if not page["cursor"]:
            return seen
        query["cursor"] = page["cursor"]


def watch(
    prefix: str, on_change: Callable[[Values], None], stop: threading.Event, interval: float = 10
) -> None:
    """Calls on_change with the first values and after each change, until stop is set.

    Keyturn is told that the program holds them once on_change has returned. Only the first
    round raises an error. After that the program keeps its last values, and this tries again.
    """
    name = f"{socket.gethostname()[:64]} python {prefix[:100]} pid {os.getpid()}"
    seen: list[object] | None = None
    holds: dict[str, int] = {}
    report_at = 0.0

    def report(versions: dict[str, int]) -> bool:
        try:
            call("/v1/consumers", {"name": name, "holds": versions})
        except Exception as error:
            log.warning("cannot report to Keyturn: %s", error)
            return False
        return True

    while not stop.is_set():
        try:
            if (now := describe(prefix)) != seen:
                opened = call("/v1/open", {"path": prefix})
                if not opened["values"]:
                    raise LookupError(f"there is no secret with a value under {prefix}")
                values = opened["values"].items()
                on_change({key: v.get("current", v.get("response")) for key, v in values})
                seen, holds, report_at = now, opened.get("versions", {}), 0
        except Exception as error:
            if seen is None:
                raise
            log.error("keeping the last values, and trying again: %s", error)
        if holds and time.monotonic() >= report_at and report(holds):
            report_at = time.monotonic() + random.uniform(300, 375)  # it lapses after 15 minutes
        stop.wait(interval * random.uniform(1, 1.25))
    if holds:
        report({})


if __name__ == "__main__":
    stopping = threading.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: stopping.set())
    watch(sys.argv[1], lambda values: print("using", *sorted(values), flush=True), stopping)
