"""Which parts work together. It follows from what each offers and needs, and is decided here alone."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mlmcuq.config import kinds
from mlmcuq.config.errors import Key, dotted
from mlmcuq.config.traits import Need
from mlmcuq.config.values import SectionError

CHOSEN = ("model", "levels", "sampler", "estimator")
"""The tables from which a config takes one kind each."""
NOUNS = {"levels": "levels", "estimator": "an estimator", "quantity": "quantities", "term": "terms"}


@dataclass(frozen=True, eq=False)
class Choice:
    """A part, or its class, at a key of the config."""

    key: Key
    table: str
    part: Any
    needs: Sequence[Need]

    @classmethod
    def of(cls, key: Key, table: str, part: Any) -> "Choice":
        """A class has none of the needs that depend on a value."""
        given = not isinstance(part, type)
        needs = [need for need in part.needs if not need.when or (given and getattr(part, need.when[0]))]
        return cls(key, table, part, needs)

    @property
    def name(self) -> str:
        return self.part.kind if self.table in CHOSEN else dotted(self.key)


def choices(parts: Mapping[Key, Any]) -> list[Choice]:
    """A shape's inner field has needs, but what is needed of the shape is not needed of it."""
    found = [Choice.of(key, getattr(part, "table", ""), part) for key, part in parts.items()]
    for key, part in parts.items():
        for name, inner in part.inner_parts().items():
            table = inner.table * (inner.table == "term" or part.passes_needs_on)
            found.append(Choice.of((*key, name), table, inner))
    return found


def unmet(chosen: Sequence[Choice]) -> Iterator[tuple[Choice, Need, Choice]]:
    """Each need, between the part that has it and one that fails it."""
    for needy, need in ((choice, need) for choice in chosen for need in choice.needs):
        for other in chosen:
            if other.table == need.table and need.trait not in other.part.offers:
                yield needy, need, other


def check_combination(parts: Mapping[Key, Any]) -> None:
    """Refuses the first need that is not met, and names the nearest combinations that work."""
    chosen = choices(parts)
    for needy, need, other in unmet(chosen):
        cause = (*needy.key, need.when[1] if need.when else "kind")
        key = need.blame or (cause if other.table in CHOSEN else other.key)
        kind = getattr(needy.part, "kind", needy.name)
        subject = f"{needy.table} of kind {kind}" if not need.when else dotted(cause) * (key != cause)
        verb = "need" if subject.startswith("levels of") else "needs"
        text = f"{subject} {verb} {wanted(need)}, unlike {other.name}.{_nearest(chosen)}"
        raise SectionError(text.lstrip(), *key)


def wanted(need: Need) -> str:
    return f"{NOUNS.get(need.table, f'a {need.table}')} that {need.trait}"


def _nearest(chosen: Sequence[Choice]) -> str:
    """The ways out that change the fewest parts."""
    # Of the many quantities that there may be, only the first few at fault are worth leaving out.
    faulty = [part for needy, _, other in itertools.islice(unmet(chosen), 3) for part in (needy, other)]
    free = [index for index, choice in enumerate(chosen) if choice.table in CHOSEN or choice in faulty]
    changes = [(index, *change) for index in free for change in _changes(chosen[index])]
    for count in (1, 2, 3):
        ways: dict[str, list[str]] = {}
        for some in itertools.combinations(changes, count):
            changed = {index: choice for index, _, _, choice in some}
            others = [changed.get(index, choice) for index, choice in enumerate(chosen)]
            if len(changed) == count and not any(unmet([choice for choice in others if choice])):
                first = "".join(f"{words}{kind} and " for _, words, kind, _ in some[:-1])
                ways.setdefault(first + some[-1][1], []).append(some[-1][2])
        if ways:
            listed = [words + " or ".join(options) for words, options in list(ways.items())[:3]]
            return f" It works {'; or '.join(listed)}."
    return ""


def _changes(choice: Choice) -> Iterator[tuple[str, str, Choice | None]]:
    """The words for each, the kind that follows them, and the part that takes this one's place."""
    for key in dict.fromkeys(need.when[1] for need in choice.needs if need.when):
        needs = [need for need in choice.needs if not need.when or need.when[1] != key]
        yield f"without {dotted((*choice.key, key))}", "", replace(choice, needs=needs)
    if choice.table in ("quantity", "term"):
        yield f"without {dotted(choice.key)}", "", None
    for kind, section in kinds.classes(choice.table).items() if choice.table in CHOSEN else ():
        # A user's own model is another study altogether.
        if kind != choice.name and not any(getattr(part, "without", {}) for part in (section, choice.part)):
            other = Choice.of(choice.key, choice.table, section)
            kept = [need for need in choice.needs if need.when and need in section.needs]  # their keys stay
            yield f"with {dotted(choice.key)}.kind ", kind, replace(other, needs=[*other.needs, *kept])
