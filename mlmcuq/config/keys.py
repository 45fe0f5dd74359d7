"""What may follow the first part of a `--set KEY=VALUE`, for shells to complete."""

from collections.abc import Iterator, Sequence
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from mlmcuq.config.kinds import classes, find
from mlmcuq.config.schema import Config
from mlmcuq.config.values import Section

BY_QUANTITY = (
    ("estimator", "rmse"),
    ("estimator", "relative_rmse"),
    ("distribution", "exceed"),
    ("distribution", "below"),
)


def completions(data: dict[str, Any], begun: str) -> dict[str, str]:
    """Each with its description. `data` is the config as written, which gives its kinds and names."""
    key, equals, _ = begun.partition("=")
    if equals:
        found = {f"{key}={value}": "" for value in _values(key.split("."))}
    else:
        found = dict(_keys(data, key.split(".")[:-1]))
    return {text: description for text, description in found.items() if text.startswith(begun)}


def _keys(data: dict[str, Any], key: Sequence[str]) -> Iterator[tuple[str, str]]:
    kinds: list[Any] = [Config]
    place, without = data, getattr(find("model", str(_part(data, "model").get("kind"))), "without", {})
    for part in key:
        kinds, place = _under(kinds, part), _part(place, part)
        kinds = [kind for kind in kinds if _kind(kind) and _kind(kind) == place.get("kind")] or kinds
    names = _part(data, "quantities") if tuple(key) in BY_QUANTITY else place
    for name, kind, description in _children(kinds, list(names)):
        deeper = _is_section(kind) or get_origin(kind) is dict
        if key or name not in without:
            yield ".".join([*key, name]) + ("." if deeper else "="), description


def _values(key: Sequence[str]) -> Iterator[str]:
    kinds: list[Any] = [Config]
    for part in key:
        kinds = _under(kinds, part)
    for kind in kinds:
        yield from ("true", "false") if kind is bool else get_args(kind) * (get_origin(kind) is Literal)


def _under(kinds: Sequence[Any], part: str) -> list[Any]:
    """The types of that key's value. A table's kinds are imported only here."""
    found = [kind for name, kind, _ in _children(kinds, [part]) if name == part]
    return [
        each
        for kind in found
        for each in (classes(kind.table).values() if hasattr(kind, "table") else [kind])
    ]


def _children(kinds: Sequence[Any], names: Sequence[str]) -> Iterator[tuple[str, Any, str]]:
    """The keys under a value of any of those types, each with a type and a description. Maps have `names`."""
    for kind in kinds:
        if _is_section(kind):
            for name, field in kind.model_fields.items():
                yield from (
                    (name, choice, field.description or "") for choice in _alternatives(field.annotation)
                )
        elif get_origin(kind) is dict:
            yield from ((name, choice, "") for name in names for choice in _alternatives(get_args(kind)[1]))


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [choice for option in get_args(annotation) for choice in _alternatives(option)]
    return [] if annotation is type(None) else [annotation]


def _is_section(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Section)


def _kind(kind: Any) -> Any:
    return kind.model_fields["kind"].default if _is_section(kind) and "kind" in kind.model_fields else None


def _part(data: dict[str, Any], name: str) -> dict[str, Any]:
    return inner if isinstance(inner := data.get(name), dict) else {}
