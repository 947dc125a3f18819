"""Reads the ways in which vendors describe an API, each as far as needed, into OpenAPI 3."""

import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import yaml

Json = dict[str, Any]
METHODS = ("get", "post", "put", "patch", "delete")


def load(file: Path) -> Json:
    text = file.read_text(encoding="utf-8")
    loaded: Json = json.loads(text) if file.suffix == ".json" else yaml.load(text, yaml.CSafeLoader)
    return loaded


def content(schema: Json) -> Json:
    return {"content": {"application/json": {"schema": schema}}}


def reference(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def operation(parameters: list[Json], body: Json | None, answer: Json | None) -> Json:
    return {
        "parameters": parameters,
        "requestBody": content(body) if body else {},
        "responses": {"200": content(answer) if answer else {}},
    }


def openapi(files: list[Path]) -> list[Json]:
    return [load(file) for file in files]


def swagger(files: list[Path]) -> list[Json]:
    """Reads OpenAPI 2."""
    document = load(files[0])
    document["servers"] = [{"url": document["basePath"]}]
    document["components"] = {"securitySchemes": document["securityDefinitions"]}
    answers = list(document["responses"].values())
    for item in document["paths"].values():
        for op in (item[method] for method in METHODS if method in item):
            answers += op["responses"].values()
            for parameter in op.get("parameters", []):
                if parameter.get("in") == "body":
                    op["requestBody"] = content(parameter["schema"])
    for answer in answers:
        if "schema" in answer:
            answer.update(content(answer["schema"]))
    return [document]


def discovery(files: list[Path]) -> list[Json]:
    """Reads a discovery document of Google's."""
    text = files[0].read_text(encoding="utf-8")
    source = json.loads(text.replace('"$ref": "', '"$ref": "#/components/schemas/'))

    def methods(resource: Json) -> Iterator[Json]:
        yield from resource.get("methods", {}).values()
        for inner in resource.get("resources", {}).values():
            yield from methods(inner)

    paths: Json = {}
    for method in methods(source):
        parameters = [
            {
                "name": name,
                "in": about["location"],
                "required": "required" in about,
                "schema": about,
            }
            for name, about in method.get("parameters", {}).items()
        ]
        op = operation(parameters, method.get("request"), method.get("response"))
        op["security"] = [{"google": method.get("scopes", [])}]
        paths.setdefault("/" + method["flatPath"], {})[method["httpMethod"].lower()] = op
    components = {"schemas": source["schemas"], "securitySchemes": {"google": {"type": "oauth2"}}}
    return [{"servers": [{"url": source["baseUrl"]}], "paths": paths, "components": components}]


def odata(files: list[Path]) -> list[Json]:
    """Reads OData metadata: each entity set by its alternate keys, with its bound actions."""
    root = ElementTree.parse(files[0]).find(".//{*}Schema")
    assert root is not None, "the metadata has no schema"

    def short(name: str) -> str:
        return name.rpartition(".")[2]

    def schema(name: str) -> Json:
        if name.startswith("Collection("):
            return {"type": "array", "items": schema(name.removeprefix("Collection(")[:-1])}
        if not name.startswith("Edm."):
            return reference(short(name))
        string = {"type": "string"}
        time = {"type": "string", "format": "date-time"}
        return {"String": string, "Guid": string, "DateTimeOffset": time}.get(short(name), {})

    def record(fields: list[ElementTree.Element]) -> Json:
        properties = {field.attrib["Name"]: schema(field.attrib["Type"]) for field in fields}
        return {"type": "object", "properties": properties}

    types = {element.attrib["Name"]: element for element in root if element.tag.endswith("Type")}
    schemas = {name: record(element.findall("{*}Property")) for name, element in types.items()}
    paths: Json = {}
    for entities in root.iterfind(".//{*}EntitySet"):
        name = short(entities.attrib["EntityType"])
        keys = ".//{*}PropertyValue[@Property='Alias']"
        for key in types[name].findall(keys) if name in types else []:
            path = f"/{entities.attrib['Name']}({key.attrib['String']}='{{key}}')"
            selectable = {"enum": list(schemas[name]["properties"])}
            select = {"name": "$select", "in": "query", "schema": selectable}
            paths[path] = {"get": operation([select], None, reference(name))}
            for action in root.iterfind("{*}Action[@IsBound='true']"):
                bound, *fields = action.findall("{*}Parameter")
                if short(bound.attrib["Type"]) == name:
                    required = [f.attrib["Name"] for f in fields if f.get("Nullable") == "false"]
                    returns = action.find("{*}ReturnType")
                    answer = None if returns is None else schema(returns.attrib["Type"])
                    op = operation([], record(fields) | {"required": required}, answer)
                    paths[f"{path}/{action.attrib['Name']}"] = {"post": op}
    return [{"paths": paths, "components": {"schemas": schemas}}]


def cloudflare(files: list[Path]) -> list[Json]:
    """Reads Cloudflare's OpenAPI document, which leaves a token untyped, and its SDK's types."""
    document = load(files[0])
    sdk = "\n".join(file.read_text(encoding="utf-8") for file in files[1:])

    def interface(name: str) -> Json:
        body = re.findall(rf"^export interface {name} {{(.*?)^}}", sdk, re.M | re.S)[0]
        fields = re.findall(r"^  (\w+)\??: (string)?", body, re.M)
        return {"properties": {field: {"type": kind} if kind else {} for field, kind in fields}}

    def add(method: str, path: str, result: Json) -> None:
        answer = document["paths"][path][method]["responses"]["200"]["content"]["application/json"]
        answer["schema"] = {"allOf": [answer["schema"], {"properties": {"result": result}}]}

    for path, name in re.findall(r"_client\.post\('([^']+)'.*result: (\w+)", sdk):
        add("post", path, interface(name))
    for path, name in re.findall(r"getAPIList\('([^']+)', \w+<Shared\.(\w+)>", sdk):
        add("get", path, {"type": "array", "items": interface(name)})
    return [document]


def gitlab(files: list[Path]) -> list[Json]:
    """Reads the calls and the structs of GitLab's Go SDK."""
    sdk = "\n".join(file.read_text(encoding="utf-8") for file in files)
    structs = dict(re.findall(r"^type (\w+) struct {\n(.*?)^}", sdk, re.M | re.S))
    renamed = dict(re.findall(r"^type (\w+) ([\w.]+)$", sdk, re.M))
    basic: Json = {
        "string": {"type": "string"},
        "bool": {"type": "boolean"},
        "int": {"type": "integer"},
        "int64": {"type": "integer"},
        "time.Time": {"type": "string", "format": "date-time"},
        "ISOTime": {"type": "string", "format": "date"},
    }

    def schema(name: str) -> Json:
        name = name.lstrip("*")
        if name.startswith("[]"):
            return {"type": "array", "items": schema(name[2:])}
        if name in basic or (name not in structs and name not in renamed):
            return dict(basic.get(name, {}))
        if name in renamed:
            return schema(renamed[name])
        fields = re.findall(r'^\t\w+ +(\S+) +`.*json:"(\w+)', structs[name], re.M)
        properties = {field: schema(kind) for kind, field in fields}
        for embedded in re.findall(r"^\t(\w+)$", structs[name], re.M):
            properties |= schema(embedded)["properties"]
        return {"type": "object", "properties": properties}

    def constant(name: str) -> str:
        return str(re.findall(rf'{name} += "(.*)"', sdk)[0])

    paths: Json = {}
    for function in re.findall(r"^func \(s .*?^}", sdk, re.M | re.S):
        if call := re.search(r'do\[(\S+)\]\(.*withPath\("([^"]+)"', function, re.S):
            method = (
                "".join(re.findall(r"withMethod\(http\.Method(\w+)", function)).lower() or "get"
            )
            options = schema("".join(re.findall(r"opt (\*\w+)", function)))
            query = [
                {"name": name, "in": "query", "schema": kind}
                for name, kind in options.get("properties", {}).items()
            ]
            query, body = (query, None) if method == "get" else ([], options)
            path = "/" + re.sub("%[sd]", "{id}", call[2])
            paths.setdefault(path, {})[method] = operation(query, body, schema(call[1]))
    scheme = {"type": "apiKey", "in": "header", "name": constant("AccessTokenHeaderName")}
    return [
        {
            "servers": [{"url": constant("defaultBaseURL") + constant("apiVersionPath")}],
            "security": [{"token": []}],
            "components": {"securitySchemes": {"token": scheme}},
            "paths": paths,
        }
    ]


READERS: dict[str, Callable[[list[Path]], list[Json]]] = {
    reader.__name__: reader for reader in (openapi, swagger, discovery, odata, cloudflare, gitlab)
}
