"""Makes wrong copies of a definition, to show that the check would notice each mistake."""

import re
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from calls import calls_of
from formats import Json

SELECTORS = ("value", "handle", "items", "name", "last_used", "next", "fails_if", "ok_if")


def mistakes(definition: Json) -> Iterator[tuple[str, Json]]:
    """Yields each copy, and what is wrong with it."""
    for i, (name, call) in enumerate(calls_of(definition)):
        for key, wrong in wrong_fields(call) if "path" in call else []:
            copy = deepcopy(definition)
            list(calls_of(copy))[i][1][key] = wrong
            yield f"{name}.{key} as {wrong}", copy
    for wrong in misspelt_keys(definition.get("headers")):
        yield f"headers as {wrong}", definition | {"headers": wrong}


def wrong_fields(call: Json) -> Iterator[tuple[str, Any]]:
    yield "method", "TRACE"
    # Each word of the path, and each name in its query.
    for path in misspelt(call["path"], r"(?<=/)\w|(?<=[?&])."):
        yield "path", path
    for key in ("headers", "body", "form"):
        for wrong in misspelt_keys(call.get(key)):
            yield key, wrong
    for key in ("cursor_param", "page_param"):
        if key in call:
            yield key, "x" + call[key]
    for key in SELECTORS:
        given = call.get(key, "")
        for part, selector in given.items() if isinstance(given, dict) else [("", given)]:
            for text in misspelt(selector, r"(?<=[.'])\w"):
                yield key, given | {part: text} if part else text


def misspelt(text: str, places: str) -> Iterator[str]:
    for place in re.finditer(places, text):
        yield text[: place.start()] + "x" + text[place.start() :]


def misspelt_keys(value: Any) -> Iterator[Json]:
    for key in value if isinstance(value, dict) else []:
        yield {"x" + k if k == key else k: v for k, v in value.items()}
        for wrong in misspelt_keys(value[key]):
            yield value | {key: wrong}
