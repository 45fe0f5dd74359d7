"""Which parts work together. It follows from what each offers and needs, and is decided here alone."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mlmcuq.config import kinds
from mlmcuq.config.errors import Key, dotted
from mlmcuq.config.traits import Need
from mlmcuq.config.values import SectionError

CHOSEN = ("model", "levels", "sampler", "estimator")
"""The tables from which a config takes one kind each."""
NOUNS = {"levels": "levels", "estimator": "an estimator", "quantity": "every quantity to be one"}
NOUNS |= {"term": "every term to be one"}


@dataclass(frozen=True)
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
    """A sampler's inner field has needs, but what is needed of the sampler is not needed of it."""
    found = [Choice.of(key, getattr(part, "table", ""), part) for key, part in parts.items()]
    for key, part in parts.items():
        for name, inner in part.inner_parts().items():
            found.append(Choice.of((*key, name), "term" * (inner.table == "term"), inner))
    return found


def unmet(chosen: Sequence[Choice]) -> Iterator[tuple[Choice, Need, Choice]]:
    """Each need, between the part that has it and one that fails it."""
    for needy, other in itertools.permutations(chosen, 2):
        for need in needy.needs:
            if other.table == need.table and need.trait not in other.part.offers:
                yield needy, need, other


def check_combination(parts: Mapping[Key, Any]) -> None:
    """Refuses the first need that is not met, and names the nearest combinations that work."""
    chosen = choices(parts)
    for needy, need, other in unmet(chosen):
        cause = (*needy.key, need.when[1] if need.when else "kind")
        subject = dotted(cause) if need.when else f"{needy.table} of kind {needy.name}"
        key = need.blame or (cause if other.table in CHOSEN else other.key)
        lacks = f"which {other.name} is not" if need.trait.startswith("is ") else f"unlike {other.name}"
        raise SectionError(f"{sentence(subject, need)}, {lacks}.{_nearest(chosen)}", *key)


def sentence(subject: str, need: Need) -> str:
    verb = "need" if subject.startswith("levels of") else "needs"
    return f"{subject} {verb} {NOUNS.get(need.table, f'a {need.table}')} that {need.trait}"


def _nearest(chosen: Sequence[Choice]) -> str:
    """The ways out that change the fewest parts."""
    changes = [(index, *change) for index, choice in enumerate(chosen) for change in _changes(choice)]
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
        yield (
            f"without {dotted((*choice.key, key))}",
            "",
            Choice(choice.key, choice.table, choice.part, needs),
        )
    if choice.table in ("quantity", "term"):
        yield f"without {dotted(choice.key)}", "", None
    for kind, section in kinds.classes(choice.table).items() if choice.table in CHOSEN else ():
        # A user's own model is another study altogether.
        if kind != choice.name and not any(getattr(part, "without", {}) for part in (section, choice.part)):
            yield f"with {choice.table}.kind ", kind, Choice.of(choice.key, choice.table, section)
