"""What may follow the first part of a `--set KEY=VALUE`, for shells to complete."""

from collections.abc import Iterator, Sequence
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from mlmcuq.config.values import Section

BY_QUANTITY = (("estimator", "rmse"), ("estimator", "relative_rmse"), ("distribution", "exceed"))


def completions(roots: Sequence[type[Section]], data: dict[str, Any], begun: str) -> dict[str, str]:
    """Each with its description. `data` is the config as written, which gives its kinds and names."""
    key, equals, _ = begun.partition("=")
    if equals:
        found = {f"{key}={value}": "" for value in _values(roots, key.split("."))}
    else:
        found = dict(_keys(roots, data, key.split(".")[:-1]))
    return {text: description for text, description in found.items() if text.startswith(begun)}


def _keys(roots: Sequence[Any], data: dict[str, Any], key: Sequence[str]) -> Iterator[tuple[str, str]]:
    kinds, place = list(roots), data
    for part in key:
        kinds, place = (
            [kind for name, kind, _ in _children(kinds, [part]) if name == part],
            _part(place, part),
        )
        kinds = [kind for kind in kinds if _kind(kind) and _kind(kind) == place.get("kind")] or kinds
    names = _part(data, "quantities") if tuple(key) in BY_QUANTITY else place
    for name, kind, description in _children(kinds, list(names)):
        deeper = _is_section(kind) or get_origin(kind) is dict
        yield ".".join([*key, name]) + ("." if deeper else "="), description


def _values(roots: Sequence[Any], key: Sequence[str]) -> Iterator[str]:
    kinds = list(roots)
    for part in key:
        kinds = [kind for name, kind, _ in _children(kinds, [part]) if name == part]
    for kind in kinds:
        yield from ("true", "false") if kind is bool else get_args(kind) * (get_origin(kind) is Literal)


def _children(kinds: Sequence[Any], names: Sequence[str]) -> Iterator[tuple[str, Any, str]]:
    """The keys under a value of any of those types, each with a type and a description. Maps have `names`."""
    for kind in kinds:
        if _is_section(kind):
            for name, field in kind.model_fields.items():
                yield from ((name, own, field.description or "") for own in _alternatives(field.annotation))
        elif get_origin(kind) is dict:
            yield from ((name, own, "") for name in names for own in _alternatives(get_args(kind)[1]))


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [own for option in get_args(annotation) for own in _alternatives(option)]
    return [] if annotation is type(None) else [annotation]


def _is_section(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Section)


def _kind(kind: Any) -> Any:
    return kind.model_fields["kind"].default if _is_section(kind) and "kind" in kind.model_fields else None


def _part(data: dict[str, Any], name: str) -> dict[str, Any]:
    return own if isinstance(own := data.get(name), dict) else {}
