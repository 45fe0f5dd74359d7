"""The config's JSON Schema, for editors. It describes what may be written, not what that is turned into."""

import re
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from mlmcuq.config import kinds
from mlmcuq.config.parts import ByKind, Part
from mlmcuq.config.schema import Config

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
    _holders: tuple[type, ...] = ()
    """The sections that hold the one which is being described. None of them can stand inside it."""

    def function_before_schema(self, schema: Any) -> Schema:
        if isinstance(function := schema["function"]["function"], ByKind):
            return self._by_kind(function)
        inner, validator = super().function_before_schema(schema), function.__name__
        if validator == "listed":
            return {"anyOf": [inner["items"], inner]}
        if validator == "_bytes":
            return dict(MEMORY)
        return {"anyOf": [inner, dict(AS_TEXT[validator])]} if validator in AS_TEXT else inner

    def str_schema(self, schema: Any) -> Schema:
        """YAML makes a number of a name such as 3."""
        return super().str_schema(schema) | ({"type": ["string", "number"]} if "pattern" in schema else {})

    def dict_schema(self, schema: Any) -> Schema:
        """Any key is a name."""
        return super().dict_schema({key: value for key, value in schema.items() if key != "keys_schema"})  # type: ignore[arg-type]

    def model_schema(self, schema: Any) -> Schema:
        section, self._holders = schema["cls"], (*self._holders, schema["cls"])
        found, self._holders = super().model_schema(schema), self._holders[:-1]
        for name, key in found["properties"].items():
            for option in (key, *key.get("anyOf", [])):
                option.update({word: option.pop(short) for short, word in BOUNDS.items() if short in option})
            inherited = (getattr(base, "model_fields", {}).get(name) for base in section.__mro__)
            if text := next((field.description for field in inherited if field and field.description), None):
                key["description"] = text
            if "const" in key:
                key["description"] = section.__doc__
        if section.exclusive:
            given = [
                {"required": [name], "properties": {name: {"not": {"type": "null"}}}}
                for name in section.exclusive
            ]
            found["oneOf"] = given if section.needs_one else [*given, {"not": {"anyOf": given}}]
        if "dirichlet" in found["properties"]:
            found["required"], found["properties"]["dirichlet"]["minProperties"] = ["dirichlet"], 1
        found["properties"] |= {
            key: {"description": kinds.find("term", key).__doc__} for key in section.further_keys()
        }
        found["additionalProperties"] = False
        return found

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def get_default_value(self, schema: Any) -> Any:
        """A section's defaults are those of its keys."""
        return None if hasattr(default := super().get_default_value(schema), "exclusive") else default

    def _by_kind(self, chooser: ByKind) -> Schema:
        """With `if`, an editor's errors speak of the chosen kind alone."""
        usual, options = kinds.DEFAULTS.get(chooser.table), []
        classes = {kind: section for kind, section in chooser.classes.items() if section not in self._holders}
        for kind, section in classes.items():
            given: Schema = _has("kind", {"const": kind}) | ({"required": []} if kind == usual else {})
            options.append({"if": given, "then": self.generate_inner(section.__pydantic_core_schema__)})
        kind_key = {"kind": {"enum": list(classes)}}
        return {
            "type": "object",
            "required": [] if usual else ["kind"],
            "properties": kind_key,
            "allOf": options,
        }


def _has(key: str, schema: Schema) -> Schema:
    return {"type": "object", "required": [key], "properties": {key: schema}}


def definitions() -> dict[str, Schema]:
    """Of every class of section, by its name. Descriptions are Markdown."""
    found = models_json_schema(
        [(Config, "validation")], ref_template=DEFINITIONS + "{model}", schema_generator=_AsWritten
    )
    bases = {base.__name__ for base in Part.__subclasses__()}
    return {name: section for name, section in found[1]["$defs"].items() if name not in bases}


def json_schema() -> Schema:
    sections, models = _without_links(definitions()), kinds.classes("model")
    config, rules = sections["Config"], []
    for name in dict.fromkeys(name for section in models.values() for name in section.without):
        lacking = [kind for kind, section in models.items() if name in section.without]
        given = {"required": [name]}
        allowed = {} if name == "quantities" else {"not": given}
        rules.append({"if": _has("model", _has("kind", {"enum": lacking})), "then": allowed, "else": given})
        config["required"].remove(name)
    for kind, section in models.items():
        if "quantities" in section.without:
            each = {"additionalProperties": _has("kind", {"enum": list(section.further_quantities)})}
            rules.append(
                {
                    "if": _has("model", _has("kind", {"const": kind})),
                    "then": {"properties": {"quantities": each}},
                }
            )
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "mlmc config",
        "allOf": [{"$ref": f"{DEFINITIONS}Config"}, *rules],
        "definitions": sections,
    }


def _without_links(part: Any, key: str = "") -> Any:
    if isinstance(part, dict):
        return {name: _without_links(value, name) for name, value in part.items()}
    return re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", part) if key == "description" else part
