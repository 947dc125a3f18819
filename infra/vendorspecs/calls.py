"""Holds each call of a definition to the operation that a vendor's document gives for it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from formats import METHODS, Json
from shapes import MismatchError, Shape, is_singular, need, resolve, select

REFERENCE = re.compile(r"\$\{(\w+)[^}]*\}")
# What Keyturn gives to its own names. A key's name is as long as it can be.
SAMPLES = {
    "key_name": "keyturn-" + "a" * 35 + "-" + "0" * 16,
    "expires_at": "2030-01-02T03:04:05Z",
    "expires_on": "2030-01-02",
}
TIME_FORMATS = {"expires_at": "date-time", "expires_on": "date"}


@dataclass(frozen=True)
class Operation:
    document: Json
    spec: Json
    parameters: list[Json]
    # The servers' origins. A document with no server does not give the base path either.
    origins: list[str]

    def shape(self, holder: Json) -> Shape:
        return Shape(self.document, [holder.get("schema", holder)])

    def answer(self, status: str) -> Shape:
        answers = [a for code, a in self.spec["responses"].items() if str(code).startswith(status)]
        bodies = [
            resolve(self.document, a).get("content", {}).get("application/json") for a in answers
        ]
        return Shape(
            self.document, [body["schema"] for body in bodies if body and "schema" in body]
        )


Operations = dict[tuple[str, str], Operation]


def operations(documents: list[Json]) -> Operations:
    """Returns them by method and whole path, in which each parameter is {}."""
    found = {}
    for document in documents:
        for path, item in document["paths"].items():
            for method in (method for method in METHODS if method in item):
                spec = item[method]
                servers = spec.get("servers") or item.get("servers") or document.get("servers", [])
                urls = [urlsplit(default_url(server)) for server in servers]
                base = urls[0].path.rstrip("/") if urls else ""
                parameters = item.get("parameters", []) + spec.get("parameters", [])
                found[method.upper(), base + re.sub(r"{[^}]*}", "{}", path)] = Operation(
                    document,
                    spec,
                    [resolve(document, parameter) for parameter in parameters],
                    [f"{url.scheme}://{url.netloc}" for url in urls],
                )
    return found


def default_url(server: Json) -> str:
    return re.sub(r"{(\w+)}", lambda name: server["variables"][name[1]]["default"], server["url"])


def calls_of(definition: Json) -> Iterator[tuple[str, Json]]:
    for name in ("create", "list", "verify", "revoke"):
        step = definition.get(name, [])
        if isinstance(step, dict):
            yield name, step
        else:
            yield from ((f"{name}[{i}]", call) for i, call in enumerate(step))
    if "each" in definition.get("list", {}):
        yield "list.each", definition["list"]["each"]


@dataclass
class Check:
    """One definition against one vendor's documents."""

    definition: Json
    operations: Operations
    # The path that a handle stands for.
    handle: str
    problems: list[str] = field(default_factory=list)
    # What the definition relies on, and the documents neither confirm nor contradict.
    unstated: set[str] = field(default_factory=set)

    def run(self) -> "Check":
        for name, call in calls_of(self.definition):
            with self.at(name):
                self.call(name, call)
        return self

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        try:
            yield
        except MismatchError as mismatch:
            self.problems.append(f"{place}: {mismatch}")

    def call(self, name: str, call: Json) -> None:
        inherited: Json = {} if name == "verify" else self.definition.get("login", {})
        login: Json = call.get("login", inherited)
        if login and "basic" not in login:
            self.unstated.add("token endpoint")
        if "path" not in call:
            return
        op = self.operation(call)
        with self.at(f"{name}.path"):
            self.query(call, op)
        with self.at(f"{name}.headers"):
            self.headers(self.headers_of(name, call), login, op)
        with self.at(f"{name}.body"):
            self.body(f"{name}.body", call, op)
        self.selectors(name, call, op)

    def operation(self, call: Json) -> Operation:
        method, path = call.get("method", "GET"), call["path"].partition("?")[0]
        path = re.sub(r"\$\{[^}]*\|url}", "{}", path).replace("${handle}", self.handle)
        address = urlsplit(self.definition.get("address", ""))
        if (op := self.operations.get((method, path))) and not op.origins:
            self.unstated.update(["address"] if address.netloc else [])
            return op
        path = address.path + path
        need((method, path) in self.operations, f"the document has no {method} {path}")
        op, origin = self.operations[method, path], f"{address.scheme}://{address.netloc}"
        need(not address.netloc or origin in op.origins, f"it is at {op.origins}, not {origin}")
        need(not op.spec.get("deprecated"), f"{method} {path} is deprecated")
        return op

    def query(self, call: Json, op: Operation) -> None:
        known = {p["name"]: p for p in op.parameters if p["in"] == "query"}
        sent = dict(parse_qsl(call["path"].partition("?")[2], keep_blank_values=True))
        for name in [*sent, *(call[key] for key in ("cursor_param", "page_param") if key in call)]:
            need(name in known, f"the document has no query parameter {name}")
        for name, parameter in known.items():
            need(name in sent or not parameter.get("required"), f"{name} is required")
        for name, text in sent.items():
            shape = op.shape(known[name])
            typed = {"true": True, "false": False}.get(text, int(text) if text.isdigit() else text)
            self.value(name, text if "string" in shape.stated("type") else typed, shape)
        if counter := call.get("page_param"):
            first = op.shape(known[counter]).stated("default")
            need(not first or sent.get(counter) == str(first[0]), f"the first page is {first}")

    def headers_of(self, name: str, call: Json) -> dict[str, str]:
        secrets = {n for n, about in self.definition["inputs"].items() if about.get("secret")}
        return {
            header.lower(): text
            for headers in (self.definition.get("headers", {}), call.get("headers", {}))
            for header, text in headers.items()
            if name != "verify" or not secrets & set(REFERENCE.findall(text))
        }

    def headers(self, headers: dict[str, str], login: Json, op: Operation) -> None:
        known = {p["name"].lower(): p for p in op.parameters if p["in"] == "header"}
        for name, parameter in known.items():
            need(name in headers or not parameter.get("required"), f"{name} is required")
        others = {name: text for name, text in headers.items() if name not in known}
        if login:
            others["authorization"] = "Basic ${login}" if "basic" in login else "Bearer ${login}"
        schemes = op.document.get("components", {}).get("securitySchemes")
        if not schemes:
            need(set(others) == {"authorization"}, f"the document has none of {sorted(others)}")
            self.unstated.add("login")
            return
        ways = (op.spec if "security" in op.spec else op.document).get("security", [])
        for way in ways:
            used = {self.header_for(schemes[s], scopes, others, login) for s, scopes in way.items()}
            if used == set(others):
                return
        raise MismatchError(f"it sends {sorted(others)}, which is none of the logins {ways}")

    def header_for(self, scheme: Json, scopes: list[str], sent: dict[str, str], login: Json) -> str:
        """Returns the header that logs in as a security scheme asks, or "" if none does."""
        name = scheme.get("name", "authorization").lower()
        prefix = sent.get(name, "").partition("${")[0].strip()
        if scheme["type"] == "oauth2":
            fits = any(way.get("scope") in scopes for way in login.values())
        elif scheme["type"] == "apiKey":
            fits = name in sent and scheme["in"] == "header" and not login
            if fits and prefix and "description" not in scheme:
                self.unstated.add("header prefix")
            elif prefix:
                fits = fits and f"{prefix} " in scheme.get("description", "")
        else:
            fits = prefix.lower() == (scheme.get("scheme") or scheme["type"]).lower()
        return str(name) if fits else ""

    def body(self, place: str, call: Json, op: Operation) -> None:
        bodies = resolve(op.document, op.spec.get("requestBody", {})).get("content", {})
        media = "application/x-www-form-urlencoded" if "form" in call else "application/json"
        if "form" in call or "body" in call:
            need(media in bodies, f"the document takes no {media} here")
            self.value(place, call.get("form", call.get("body")), op.shape(bodies[media]))
        else:
            for body in bodies.values():
                self.value(place, {}, op.shape(body))

    def value(self, place: str, value: Any, shape: Shape) -> None:
        if isinstance(value, dict):
            shape.must_be("object")
            missing = shape.required() - set(value)
            need(not missing, f"it lacks {sorted(missing)}")
            for name, inner in value.items():
                need(not any(shape.field(name).stated("readOnly")), f"{name} is read-only")
                with self.at(f"{place}.{name}"):
                    self.value(f"{place}.{name}", inner, shape.field(name))
        elif isinstance(value, list):
            for inner in value:
                self.value(place, inner, shape.item())
        elif not isinstance(value, str) or "${" not in value:
            shape.must_take(value)
        elif (name := value[2:-1]) in SAMPLES:
            shape.must_take(SAMPLES[name])
            formats = shape.stated("format")
            need(not formats or TIME_FORMATS.get(name) in formats, f"{value} is not a {formats}")
        else:
            kind = self.definition["inputs"].get(name, {}).get("type", "string")
            shape.must_be("array" if kind == "list" else kind)

    def selectors(self, name: str, call: Json, op: Operation) -> None:
        answer = item = op.answer("2")

        def hold(key: str, selector: str, within: Shape, *types: str) -> None:
            if selector.startswith("$") and not selector.startswith("${"):
                with self.at(f"{name}.{key}: {selector}"):
                    found = select(selector, within)
                    if types:
                        found.must_be(*types)

        if "items" in call:
            item = select(call["items"], answer)
            item = item.item() if is_singular(call["items"]) else item
        about = self.operation(call["each"]).answer("2") if "each" in call else item
        values = call.get("value", "")
        for selector in values.values() if isinstance(values, dict) else [values]:
            hold("value", selector, answer, "string")
        hold("handle", call.get("handle", ""), item, "string", "integer")
        hold("name", call.get("name", ""), about, "string")
        hold("last_used", call.get("last_used", ""), about, "string", "integer")
        hold("next", call.get("next", ""), answer, "string")
        hold("fails_if", call.get("fails_if", ""), answer)
        hold("ok_if", call.get("ok_if", ""), op.answer("4"))
        if call.get("next") == "link":
            self.unstated.add("Link header")
