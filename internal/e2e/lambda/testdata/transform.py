"""Prints a SAM template as the CloudFormation that SAM's own transform makes of it."""

import json
import pathlib
import sys

from samtranslator.parser.parser import Parser
from samtranslator.translator.translator import Translator
from samtranslator.yaml_helper import yaml_parse

template = yaml_parse(pathlib.Path(sys.argv[1]).read_text())
template["Globals"]["Function"]["CodeUri"] = "s3://bucket/key"  # as sam deploy leaves it
json.dump(Translator({}, Parser()).translate(template, {}), sys.stdout)
