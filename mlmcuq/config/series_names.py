"""The names of a series' members, as in `head@0.5`. Reports read them too, without loading pydantic."""

AT = "@"


def name_at(name: str, time: float) -> str:
    return f"{name}{AT}{float(time)!r}".removesuffix(".0")


def stem(name: str, time: float | None) -> str:
    """The name of the series that has that member, or nothing if it is no member."""
    before = name.rpartition(AT)[0]
    return before if time and name == name_at(before, time) else ""
