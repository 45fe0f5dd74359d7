"""Nodes and elements in format 2, where each element carries its own type and physical tag."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.meshes.files.gmsh.elements import TYPES, Elements, Nodes, unknown_type
from mlmcuq.meshes.files.gmsh.numbers import TOO_FEW, TOO_MANY, BinaryNumbers, Numbers, TextNumbers
from mlmcuq.meshes.files.raw import by_tag

Layout = tuple[int, ...]
"""What fixes the length of a record."""


def nodes(numbers: Numbers) -> Iterator[Nodes]:
    tags, points = numbers.table(_count(numbers), ("int", 1), ("double", 3))
    yield Nodes(tags.ravel(), points)


def parametric_nodes(numbers: Numbers) -> Iterator[Nodes]:
    """A record is: number, x, y, z, dimension, entity, then u on a curve or u and v on a surface."""
    count = _count(numbers)
    if isinstance(numbers, TextNumbers):
        words, origin, unit, dimension_at, per_double = numbers.values[1:], 1, 1, 4, 1
    else:
        assert isinstance(numbers, BinaryNumbers)
        origin, unit, dimension_at, per_double = numbers.cursor, 4, 7, 2
        words = np.frombuffer(numbers.section.content, numbers.types["int"], numbers.bytes_left // 4, origin)
    first = 0
    while count:
        numbers.cursor = origin + unit * first
        if first + dimension_at >= len(words):
            raise numbers.error(TOO_FEW)
        dimension = words[first + dimension_at]
        parameters = int(dimension) if dimension in (1, 2) else 0
        length = dimension_at + 2 + per_double * parameters
        run = min(count, _run(words, first, length, slice(dimension_at, dimension_at + 1)))
        tags, points, *_ = numbers.table(run, ("int", 1), ("double", 3), ("int", 2), ("double", parameters))
        yield Nodes(tags.ravel(), points)
        first += run * length
        count -= run


def elements(numbers: Numbers) -> Iterator[Elements]:
    count = _count(numbers)
    if isinstance(numbers, TextNumbers):
        records = _text_records(numbers)
    else:
        assert isinstance(numbers, BinaryNumbers)
        records = _binary_records(numbers)
    found = 0
    for code, tag_count, rows in records:
        physical = rows[:, 1] if tag_count else np.zeros(len(rows), dtype=np.int64)
        members = by_tag(physical, np.arange(len(rows)))
        yield Elements(TYPES[code][0], rows[:, 0], rows[:, 1 + tag_count :], members)
        found += len(rows)
    if found != count:
        raise numbers.error(f"{TOO_FEW if found < count else TOO_MANY} It has {found} elements, not {count}.")


def _count(numbers: Numbers) -> int:
    return numbers.count_in_text() if isinstance(numbers, BinaryNumbers) else numbers.count()


def _text_records(numbers: TextNumbers) -> Iterator[tuple[int, int, Ints]]:
    """Type, count of tags, and rows of (number, tags, nodes). A line is: number, type, count, tags, nodes."""
    words = numbers.values[1:]

    def length(first: int, layout: Layout) -> int:
        numbers.cursor = first + 2
        return 2 + _row_length(numbers, *layout)

    for (code, tag_count), records in _records(numbers, words, slice(1, 3), length):
        yield code, tag_count, np.delete(records, (1, 2), axis=1)
    numbers.cursor = len(numbers.values)


def _binary_records(numbers: BinaryNumbers) -> Iterator[tuple[int, int, Ints]]:
    """As for text. A record is: type, count of rows, count of tags, rows. Gmsh puts one row in each."""
    origin = numbers.cursor
    words = numbers.take("int", max(numbers.bytes_left - 1, 0) // 4)

    def length(first: int, layout: Layout) -> int:
        code, rows, tag_count = layout
        numbers.cursor = origin + 4 * first
        if rows < 0:
            raise numbers.error("a count of elements is negative.")
        return 3 + rows * _row_length(numbers, code, tag_count)

    for (code, _, tag_count), records in _records(numbers, words, slice(0, 3), length):
        yield code, tag_count, records[:, 3:].reshape(-1, _row_length(numbers, code, tag_count))
    numbers.cursor = origin + 4 * len(words)


def _row_length(numbers: Numbers, code: int, tag_count: int) -> int:
    if code not in TYPES:
        raise numbers.error(unknown_type(code))
    if not 0 <= tag_count < 2**20:
        raise numbers.error(f"an element cannot have {tag_count} tags.")
    return 1 + tag_count + TYPES[code][1]


def _records(
    numbers: Numbers, words: Ints, key: slice, length: Callable[[int, Layout], int]
) -> Iterator[tuple[Layout, Ints]]:
    """All records (records, length) of each layout, which stands at `key` in a record."""
    runs = defaultdict(list)
    first = 0
    while first < len(words):
        if first + key.stop > len(words):
            raise numbers.error(TOO_FEW)
        layout = tuple(words[first + key.start : first + key.stop].tolist())
        size = length(first, layout)
        if first + size > len(words):
            raise numbers.error(TOO_FEW)
        end = first + size * _run(words, first, size, key)
        runs[layout, size].append(words[first:end])
        first = end
    for (layout, size), parts in runs.items():
        yield layout, np.concatenate(parts).reshape(-1, size)


def _run(words: Ints, first: int, length: int, key: slice) -> int:
    """How many records in a row agree with the first at `key`. The time is proportional to the answer."""
    records = words[first : len(words) - (len(words) - first) % length].reshape(-1, length)[:, key]
    # Mixed meshes alternate their types, and lists settle such short runs faster than arrays do.
    leading = records[:4].tolist()
    for row, layout in enumerate(leading):
        if layout != leading[0]:
            return row
    known = max(len(leading), 1)
    while known < len(records):
        differs = (records[known : 16 * known] != records[0]).any(axis=1)
        if differs.any():
            return known + int(differs.argmax())
        known += len(differs)
    return known
