"""Numbers in text, with Fortran's exponents and repeats, and the line that each came from."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError

CHUNK = 1 << 18
"""Characters converted at once. It bounds the memory for words, and the cost of one slow word."""
SPACE = re.compile(r"\s")
REPEAT = re.compile(r"0*([1-9][0-9]{0,11})\*(.*)")
# Fortran drops the letter from an exponent of three digits.
BARE_EXPONENT = re.compile(r"([-+]?[0-9]*\.[0-9]+)([-+][0-9]{3})")


def to_number(word: str) -> float | None:
    if "_" in word:
        return None
    try:
        return float(word.replace("D", "e").replace("d", "e"))
    except ValueError:
        bare = BARE_EXPONENT.fullmatch(word)
        return float(f"{bare[1]}e{bare[2]}") if bare else None


def quoted(word: str) -> str:
    return repr(word if len(word) <= 40 else word[:40] + "…")


@dataclass(frozen=True)
class Passage:
    """Part of a file, with its comments blanked and its line breaks kept."""

    text: str
    first_line: int = 1

    def line_at(self, offset: int) -> int:
        return self.first_line + self.text.count("\n", 0, offset)

    def line_of_word(self, word: int) -> int:
        ends = np.cumsum([len(line.split()) for line in self.text.split("\n")])
        return self.first_line + int(np.searchsorted(ends, word, side="right"))

    def chunks(self) -> Iterator[str]:
        start = 0
        while start < len(self.text):
            space = SPACE.search(self.text, start + CHUNK)
            end = space.end() if space else len(self.text)
            yield self.text[start:end]
            start = end


@dataclass(frozen=True)
class Runs:
    """One value and one count per word, so that the total can be checked before repeats are expanded."""

    passage: Passage
    values: Floats
    counts: Ints

    @property
    def total(self) -> int:
        return int(self.counts.sum(dtype=float))

    def expanded(self) -> Floats:
        return np.repeat(self.values, self.counts)

    def line_of(self, index: int) -> int:
        """The line of an expanded value."""
        return self.passage.line_of_word(int(np.searchsorted(self.counts.cumsum(), index, side="right")))

    def refuse_repeats_over(self, limit: int, place: Callable[[int], str]) -> None:
        for word in np.flatnonzero(self.counts > limit)[:1]:
            raise InputError(
                f"line {self.passage.line_of_word(word)}, {place(int(self.counts[:word].sum()))}: "
                f"a value is repeated {self.counts[word]:,} times, so {self.total:,} values were found, "
                f"but at most {limit:,} fit."
            )


def read_runs(passage: Passage, place: Callable[[int], str]) -> Runs:
    """Every word as a number. `place` describes the index of an expanded value, for errors."""
    values: list[Floats] = [np.empty(0)]
    counts: list[Ints] = [np.empty(0, dtype=np.int64)]
    for chunk in passage.chunks():
        words = chunk.split()
        repeats = np.ones(len(words), dtype=np.int64)
        numbers = _ordinary_numbers(words) if "_" not in chunk else None
        if numbers is None:
            numbers = np.empty(len(words))
            for at, word in enumerate(words):
                repeat = REPEAT.fullmatch(word) if "*" in word else None
                number = to_number(repeat[2] if repeat else word)
                if number is None:
                    line = passage.line_of_word(sum(map(len, counts)) + at)
                    index = sum(int(part.sum()) for part in (*counts, repeats[:at]))
                    raise InputError(f"line {line}, {place(index)}: {_fault(word)}")
                numbers[at] = number
                if repeat:
                    repeats[at] = int(repeat[1])
        values.append(numbers)
        counts.append(repeats)
    return Runs(passage, np.concatenate(values), np.concatenate(counts))


def _ordinary_numbers(words: list[str]) -> Floats | None:
    try:
        return np.array(words, dtype=float)
    except ValueError:
        return None


def _fault(word: str) -> str:
    if re.fullmatch(r"[0-9]*\*", word):
        return f"{quoted(word)} asks for default values, and there are none. Write the value after the *."
    if re.match(r"[0-9]+\*", word) and not REPEAT.fullmatch(word):
        return f"{quoted(word)} has an impossible repeat count."
    if re.search(r"[0-9],[0-9]", word):
        return f"{quoted(word)} is not a number. Use decimal points, and put spaces between values."
    return f"{quoted(word)} is not a number."
