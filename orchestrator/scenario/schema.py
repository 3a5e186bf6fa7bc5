"""The JSON Schema of scenario files, made from the settings, with which editors complete and check them.

It judges each key alone. What depends on several keys, or on other files, is left to the settings' validators.
"""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from ..parts.keys import Schema
from ..parts.part import ByName, OneOf, Part
from ..parts.plant.physics import PhysicsKeys
from .scenarios import FORMAT_VERSION
from .settings import Settings

SCHEMA_FILE = "scenario.schema.json"

# Some editors resolve `<<` before they validate. For the others it is a key, which may bring any that are missing.
_MERGE_KEY: Schema = {"patternProperties": {"^<<$": {}}}
_MERGES: Schema = {"required": ["<<"]}
_NUMERAL = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"  # in quotes, or 1e-6 as YAML 1.1 reads it
_SWITCH = "^([Yy](es|ES)?|[Nn][oO]?|[Oo](n|N|ff|FF)|true|false)$"
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class _Generator(GenerateJsonSchema):
    """Pydantic's schema, widened to all that the settings read."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def sort(self, value: Schema, parent_key: str | None = None) -> Schema:
        return value

    def generate_inner(self, schema: Any) -> Schema:
        """Pydantic leaves its own names on the bounds that follow a validator."""
        return {_BOUNDS.get(key, key): value for key, value in super().generate_inner(schema).items()}

    def float_schema(self, schema: Any) -> Schema:
        return super().float_schema(schema) | {"type": ["number", "string"], "pattern": _NUMERAL}

    def int_schema(self, schema: Any) -> Schema:
        return super().int_schema(schema) | {"type": ["integer", "string"], "pattern": _NUMERAL}

    def str_schema(self, schema: Any) -> Schema:
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def bool_schema(self, schema: Any) -> Schema:
        return {"type": ["boolean", "string", "integer"], "pattern": _SWITCH, "minimum": 0, "maximum": 1}

    def datetime_schema(self, schema: Any) -> Schema:
        return {"type": ["string", "integer"]}  # not `format: date-time`, which refuses a bare date

    def dict_schema(self, schema: Any) -> Schema:
        return super().dict_schema(schema) | _MERGE_KEY

    def default_schema(self, schema: Any) -> Schema:
        """With its default only if that is a plain value, which an editor can offer."""
        if isinstance(schema.get("default"), bool | int | float | str | list):
            return super().default_schema(schema)
        return self.generate_inner(schema["schema"])

    def model_schema(self, schema: Any) -> Schema:
        section = super().model_schema(schema) | _MERGE_KEY
        section.pop("title", None)
        needed = section.pop("required", [])
        if issubclass(schema["cls"], Part):
            needed.remove("type")  # `_typed` knows where it has a default
        if issubclass(schema["cls"], PhysicsKeys):  # a scenario may consist of its `components` alone
            physics = [key for key in needed if key in PhysicsKeys.model_fields]
            needed = [key for key in needed if key not in physics]
            section["allOf"] = [_unless({"anyOf": [_MERGES, {"required": ["components"]}]}, physics)]
        return section | (_unless(_MERGES, needed) if needed else {})

    def function_before_schema(self, schema: Any) -> Schema:
        validator = schema["function"]["function"]
        if isinstance(validator, OneOf):
            return self._typed(validator.types, validator.default)
        if isinstance(validator, ByName):
            return _MERGE_KEY | {
                "type": ["object", "null"],
                "properties": {name: self._typed(validator.types, name) for name in validator.types},
                "additionalProperties": self._typed(validator.types, ""),
            }
        return super().function_before_schema(schema)

    def _typed(self, types: Mapping[str, type[Part]], default: str) -> Schema:
        """An entry with the keys of its `type`."""
        keys = {name: self.generate_inner(TypeAdapter(kind).core_schema) for name, kind in types.items()}
        cases = [{"if": {"properties": {"type": {"const": name}}}, "then": keys[name]} for name in types]
        untyped = {"if": _MERGES, "else": keys[default] if default else {"required": ["type"]}}
        return {
            "type": ["object", "null"],
            "properties": {"type": {"enum": list(types)}},
            "if": {"type": "object", "required": ["type"]},
            "then": {"allOf": cases},
            "else": untyped,
        }


def _unless(condition: Schema, required: list[str]) -> Schema:
    return {"if": condition, "else": {"required": required}}


def schema_text() -> str:
    """The schema as JSON, in draft 7, which editors support best."""
    scenarios = TypeAdapter(dict[str, Settings]).json_schema(
        ref_template="#/definitions/{model}", schema_generator=_Generator
    )
    definitions = scenarios.pop("$defs")
    schema = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "attitwin scenario file",
        "type": "object",
        "properties": {
            "format_version": {"const": FORMAT_VERSION},
            "templates": {"description": "A place for anchors. It is not otherwise read."},
            "scenarios": {"description": "Each scenario, under its name.", "minProperties": 1} | scenarios,
        },
        "additionalProperties": False,
        **_MERGE_KEY,
        **_unless(_MERGES, ["scenarios"]),
        "definitions": dict(sorted(definitions.items())),
    }
    return json.dumps(schema, indent=1) + "\n"
