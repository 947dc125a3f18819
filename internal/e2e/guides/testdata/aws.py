"""The little of the AWS CLI that the guides use, on the SDK that the real one is built on.

A call to Secrets Manager is sent, to moto. Any other is only checked against its API's model.
"""

import json
import sys

import botocore.session
import jmespath
from botocore.validate import validate_parameters


def camel(name: str) -> str:
    return name.title().replace("-", "")


def main(service: str, command: str, *words: str) -> None:
    flags: dict[str, str | bool] = {}
    for word, following in zip(words, [*words[1:], "--"]):
        if word.startswith("--"):
            flags[word[2:]] = following.startswith("--") or following
    query, output = flags.pop("query", "@"), flags.pop("output", None)
    params = json.loads(str(flags.pop("cli-input-json", "{}")))

    session = botocore.session.get_session()
    shape = session.get_service_model(service).operation_model(camel(command)).input_shape
    members = {name.lower(): name for name in shape.members}
    params |= {members[camel(flag).lower()]: value for flag, value in flags.items()}
    validate_parameters(params, shape)
    if service != "secretsmanager":
        return

    assert output == "text", "only --output text is supported"
    found = jmespath.search(query, getattr(session.create_client(service), command.replace("-", "_"))(**params))
    if found:
        print("\t".join(found) if isinstance(found, list) else found)


main(*sys.argv[1:])
