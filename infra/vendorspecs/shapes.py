"""Holds values and JSONPath selectors to a schema. A field that it does not name is wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jsonpath_rfc9535 as jsonpath
from jsonpath_rfc9535 import filter_expressions as expressions
from jsonpath_rfc9535 import segments, selectors
from jsonschema import Draft202012Validator

from formats import Json


class MismatchError(Exception):
    """The definition and the document disagree."""


def need(holds: object, message: str) -> None:
    if not holds:
        raise MismatchError(message)


def resolve(document: Json, node: Json) -> Json:
    while "$ref" in node:
        keys, node = node["$ref"].split("/")[1:], document
        for key in keys:
            node = node[key]
    return node


@dataclass(frozen=True)
class Shape:
    """All that a document says about one place in a request or an answer."""

    document: Json
    schemas: list[Json]

    def parts(self, joins: tuple[str, ...] = ("allOf", "anyOf", "oneOf")) -> Iterator[Json]:
        for schema in self.schemas:
            schema = resolve(self.document, schema)
            yield schema
            inner = [part for join in joins for part in schema.get(join, [])]
            yield from Shape(self.document, inner).parts(joins)

    def stated(self, keyword: str) -> list[Any]:
        """Returns each value that the schemas give to a keyword, with lists flattened."""
        values = [part[keyword] for part in self.parts() if keyword in part]
        return [item for v in values for item in (v if isinstance(v, list) else [v])]

    def field(self, name: str) -> "Shape":
        found = [fields[name] for fields in self.stated("properties") if name in fields]
        need(found, f"the document has no field {name} there")
        return Shape(self.document, found)

    def item(self) -> "Shape":
        need(self.stated("items"), "the document has no array there")
        return Shape(self.document, self.stated("items"))

    def required(self) -> set[str]:
        lists = [part.get("required") for part in self.parts(("allOf",))]
        names = {name for names in lists if isinstance(names, list) for name in names}
        return {name for name in names if not any(self.field(name).stated("readOnly"))}

    def must_be(self, *types: str) -> None:
        """A schema that names no type allows each."""
        stated = set(self.stated("type"))
        stated |= {"integer"} if "number" in stated else set()
        need(
            not stated or stated & set(types),
            f"the document has {' or '.join(sorted(stated))} there, and not {' or '.join(types)}",
        )

    def must_take(self, value: object) -> None:
        whole = Draft202012Validator(self.document)
        for error in whole.evolve(schema={"allOf": self.schemas}).iter_errors(value):
            raise MismatchError(error.message)


def select(selector: str, root: Shape) -> Shape:
    """Returns the shape of what a selector finds."""
    return follow(jsonpath.compile(selector), root, root)


def is_singular(selector: str) -> bool:
    return jsonpath.compile(selector).singular_query()


def follow(query: jsonpath.JSONPathQuery, here: Shape, root: Shape) -> Shape:
    for segment in query.segments:
        simple = isinstance(segment, segments.JSONPathChildSegment) and len(segment.selectors) == 1
        need(simple, f"{segment} cannot be held to a schema")
        selector = segment.selectors[0]
        if isinstance(selector, selectors.NameSelector):
            here = here.field(selector.name)
        elif isinstance(selector, selectors.FilterSelector):
            # On an object, a filter can only ask about the whole answer, as fails_if does.
            here = here.item() if here.stated("items") else Shape(here.document, [])
            hold_filter(selector.expression, here, root)
        else:
            here = here.item()
    return here


def hold_filter(expression: expressions.Expression, here: Shape, root: Shape) -> Shape:
    match expression:
        case (
            expressions.FilterExpression(expression=inner)
            | expressions.PrefixExpression(right=inner)
        ):
            hold_filter(inner, here, root)
        case expressions.LogicalExpression(left=left, right=right):
            hold_filter(left, here, root)
            hold_filter(right, here, root)
        case expressions.ComparisonExpression(
            left=left, right=expressions.FilterExpressionLiteral(value=value)
        ):
            compared = hold_filter(left, here, root)
            compared.must_be(type_of(value))
            known = compared.stated("enum") if isinstance(value, str) else []
            need(not known or value in known, f"{value} is not one of {known}")
        case expressions.RelativeFilterQuery(query=query):
            return follow(query, here, root)
        case expressions.RootFilterQuery(query=query):
            return follow(query, root, root)
        case _:
            raise MismatchError(f"{expression} cannot be held to a schema")
    return here


def type_of(value: object) -> str:
    return {str: "string", bool: "boolean", int: "integer", float: "number"}.get(
        type(value), "null"
    )
