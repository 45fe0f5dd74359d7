"""From a file and `--set` options to a validated config."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from mlmcuq.config import kinds
from mlmcuq.config.document import Document, parse, read_document
from mlmcuq.config.errors import InputError, Key, dotted, unknown
from mlmcuq.config.estimator import EstimatorSection
from mlmcuq.config.meshes import MeshSection
from mlmcuq.config.parts import LevelsSection
from mlmcuq.config.schema import Config
from mlmcuq.config.values import SectionError

EXCLUSIVE: dict[Key, list[tuple[str, ...]]] = {
    ("mesh",): [MeshSection.exclusive],
    ("levels",): [LevelsSection.exclusive],
    ("sampler",): [
        *(kinds.find("sampler", kind).exclusive for kind in ("spde", "kl")),
        kinds.find("sampler", "kl").spreads,
        kinds.find("sampler", "kl").families,
    ],
    ("estimator",): [EstimatorSection.exclusive],
}
PLAIN_CAUSES = {
    "dict_type": "must be a map of names to values",
    "model_type": "must be a map of keys to values",
    "list_type": "must be a list, such as [1, 2]",
    "string_type": "must be one name",
    "string_pattern_mismatch": "must be a name, with no control characters",
    "float_type": "must be a number",
    "float_parsing": "must be a number",
    "int_type": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "bool_parsing": "must be true or false",
}


def load_config(path: Path, settings: Sequence[str] = ()) -> tuple[Config, Document]:
    document = read_document(path)
    for setting in settings:
        _apply(document, setting)
    try:
        return Config.model_validate(document.data), document
    except ValidationError as error:
        messages = (document.locate(_translate(detail, document.data)) for detail in error.errors())
        raise InputError("\n".join(dict.fromkeys(messages))) from None


def _apply(document: Document, setting: str) -> None:
    name, equals, text = setting.partition("=")
    if not equals or not name.strip():
        raise InputError(f"--set {setting}: write KEY=VALUE, such as estimator.rmse=0.01")
    # A dot that follows a dot starts a name, as in model.dirichlet..left.
    parts = re.findall(r"(?:^|\.)(\.?[^.]+)", name.strip()) or [name]
    value = parse(text, f"--set {setting}", {})
    place: Any = document.data
    key: Key = ()
    for depth, part in enumerate(parts, start=1):
        step: str | int = part
        if isinstance(place, list) and part.isdecimal() and int(part) < len(place):
            step = int(part)
        elif not isinstance(place, dict):
            raise InputError(f"{document.path}, with --set {setting}: {dotted(key)} has no part '{part}'")
        elif value is not None:
            for rival in (name for names in EXCLUSIVE.get(key, ()) if part in names for name in names):
                if rival != part and (*key, rival) not in document.settings:
                    place.pop(rival, None)
        key = (*key, step)
        if depth < len(parts):
            if isinstance(place, dict) and place.get(step) is None:
                place[step] = {}
            place = place[step]
        elif value is None and isinstance(place, dict) and step in place:
            del place[step]
        else:
            place[step] = value
    document.settings[key] = setting


def _translate(detail: ErrorDetails, data: Any) -> InputError:
    key: Key = tuple(part for part in detail["loc"] if part != "[key]")
    kind, given, context = detail["type"], detail["input"], detail.get("ctx", {})
    if kind == "value_error":
        fault = context["error"]
        return InputError(str(fault), key + (fault.key if isinstance(fault, SectionError) else ()))
    if kind == "missing":
        return InputError("is missing", key)
    if kind == "literal_error":
        return InputError(unknown("value", str(given), re.findall(r"'(.*?)'", context["expected"])), key)
    cause = PLAIN_CAUSES.get(kind) or re.sub(r"^\w+ should", "must", detail["msg"])
    cause = cause.replace(" after validation", "")
    if isinstance(given, str):
        cause += f", not {given!r}" + "; write decimals with a point" * bool(
            re.fullmatch(r"-?\d+,\d+", given)
        )
    return InputError(cause, _as_written(key, data))


def _as_written(key: Key, data: Any) -> Key:
    """The key without the index that a lone number gets where a list may stand."""
    for depth, part in enumerate(key):
        if not isinstance(data, dict | list):
            return key[:depth]
        data = data.get(part) if isinstance(data, dict) else data[int(part)]
    return key


@contextmanager
def located(document: Document) -> Iterator[None]:
    """Adds file and line to errors that name a config key."""
    try:
        yield
    except InputError as error:
        raise InputError(document.locate(error)) from None
