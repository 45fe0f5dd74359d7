"""The config's JSON Schema, for editors. It describes what may be written, not what that is turned into."""

import re
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from mlmcuq.config.own_schema import BlackBoxConfig, FiredrakeConfig
from mlmcuq.config.schema import Config
from mlmcuq.methods.user_models.section import OWN_KINDS

Schema = dict[str, Any]
DEFINITIONS = "#/definitions/"
AS_TEXT = {
    "_seconds": {"type": "string", "pattern": r"^\s*[\d.]", "title": "time, as `10min`"},
    "_percent": {"type": "string", "pattern": r"^[\d.eE+-]+\s*%$", "title": "percentage"},
}
"""By validator, what it takes beside numbers."""
BOUNDS = {"ge": "minimum", "le": "maximum", "lt": "exclusiveMaximum", "multiple_of": "multipleOf"}
"""Pydantic leaves its own names on bounds that follow a validator."""
MEMORY = {"type": "string", "pattern": r"^\s*[\d.]+\s*[mgtMGT]([iI]?[bB])?\s*$", "title": "amount, as `4GB`"}


class _AsWritten(GenerateJsonSchema):
    def function_before_schema(self, schema: Any) -> Schema:
        inner, validator = super().function_before_schema(schema), schema["function"]["function"].__name__
        if validator == "listed":
            return {"anyOf": [inner["items"], inner]}
        if validator == "_bytes":
            return dict(MEMORY)
        if validator == "choose_kind":
            return self._by_kind(inner.get("anyOf", [inner]))
        return {"anyOf": [inner, dict(AS_TEXT[validator])]} if validator in AS_TEXT else inner

    def str_schema(self, schema: Any) -> Schema:
        """YAML makes a number of a name such as 3."""
        return super().str_schema(schema) | ({"type": ["string", "number"]} if "pattern" in schema else {})

    def dict_schema(self, schema: Any) -> Schema:
        """Any key is a name."""
        return super().dict_schema({key: value for key, value in schema.items() if key != "keys_schema"})  # type: ignore[arg-type]

    def model_schema(self, schema: Any) -> Schema:
        found, section = super().model_schema(schema), schema["cls"]
        for name, own in found["properties"].items():
            for option in (own, *own.get("anyOf", [])):
                option.update({word: option.pop(short) for short, word in BOUNDS.items() if short in option})
            inherited = (getattr(base, "model_fields", {}).get(name) for base in section.__mro__)
            if text := next((field.description for field in inherited if field and field.description), None):
                own["description"] = text
            if "const" in own:
                own["description"] = section.__doc__
        if section.exclusive:
            given = [
                {"required": [name], "properties": {name: {"not": {"type": "null"}}}}
                for name in section.exclusive
            ]
            found["oneOf"] = given if section.needs_one else [*given, {"not": {"anyOf": given}}]
        if "dirichlet" in found["properties"]:
            found["required"], found["properties"]["dirichlet"]["minProperties"] = ["dirichlet"], 1
        return found

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def get_default_value(self, schema: Any) -> Any:
        """A section's defaults are those of its keys."""
        return None if hasattr(default := super().get_default_value(schema), "exclusive") else default

    def _by_kind(self, options: list[Schema]) -> Schema:
        """With `if`, an editor's errors speak of the chosen kind alone."""
        kinds = {self.resolve_ref_schema(option)["properties"]["kind"]["const"]: option for option in options}
        return {
            "type": "object",
            "required": ["kind"],
            "properties": {"kind": {"enum": list(kinds)}},
            "allOf": [
                {"if": _has("kind", {"const": kind}), "then": option} for kind, option in kinds.items()
            ],
        }


def _has(key: str, schema: Schema) -> Schema:
    return {"type": "object", "required": [key], "properties": {key: schema}}


def definitions() -> dict[str, Schema]:
    """Of every class of section, by its name. Descriptions are Markdown."""
    classes: Any = [(config, "validation") for config in (Config, BlackBoxConfig, FiredrakeConfig)]
    found = models_json_schema(classes, ref_template=DEFINITIONS + "{model}", schema_generator=_AsWritten)
    return dict(found[1]["$defs"])


def json_schema() -> Schema:
    def for_kinds(*kinds: str) -> Schema:
        return _has("model", _has("kind", {"enum": list(kinds)}))

    sections = _without_links(definitions())
    # So that an editor offers them. Once one is chosen, another definition holds.
    sections["Config"]["properties"]["model"]["properties"]["kind"]["enum"] += OWN_KINDS
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "mlmc config",
        "if": for_kinds("python", "umbridge"),
        "then": {"$ref": f"{DEFINITIONS}BlackBoxConfig"},
        "else": {
            "if": for_kinds("firedrake"),
            "then": {"$ref": f"{DEFINITIONS}FiredrakeConfig"},
            "else": {"$ref": f"{DEFINITIONS}Config"},
        },
        "definitions": sections,
    }


def _without_links(part: Any, key: str = "") -> Any:
    if isinstance(part, dict):
        return {name: _without_links(value, name) for name, value in part.items()}
    return re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", part) if key == "description" else part
