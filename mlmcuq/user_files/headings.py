"""What the heading of a table's column says, whatever its case and its unit."""

import re

COORDINATES = {
    "x": re.compile(r"east(?:ings?)?|rechtswert|utm_?e"),
    "y": re.compile(r"north(?:ings?)?|hochwert|utm_?n"),
    "z": re.compile(r"elev(?:ation)?"),
}
QUALIFIER = r"c|m|ft|utm|loc(?:ation)?|coord(?:inate)?s?|pos(?:ition)?|cent(?:re|er|roid)|cell|point|mid"
LOGARITHM = re.compile(
    r"(?<![a-z])(?:k|perm)?(?P<word>log[ _]?10|log[ _]?e\b|log|lg|ln)(?![ _-]?normal)"
    r"(?=[^a-z]|$|h?k|perm|cond|hyd|trans|val|t\b)"
)


def bare(heading: str) -> str:
    """In small letters, without what is in brackets, and with _ between its words."""
    name = re.sub(r"[(\[].*[)\]]", "", heading).strip("# '\"").casefold()
    return re.sub(r"[\s_.-]+", "_", name).strip("_")


def coordinate(heading: str) -> str | None:
    """The axis that a heading such as `X`, `x_coord` or `Easting (m)` names."""
    name = bare(heading)
    for axis, words in COORDINATES.items():
        if re.fullmatch(rf"(?:(?:{QUALIFIER})_)?(?:{axis}|{words.pattern})(?:_?(?:{QUALIFIER}))*", name):
            return axis
    return None


def logarithm(heading: str) -> str | None:
    """`log10` or `ln` if the heading names that logarithm, and `log` if it leaves the base open."""
    found = LOGARITHM.search(re.sub("(?<=[a-z])(?=[A-Z])", "_", heading).casefold())
    if not found:
        return None
    word = re.sub("[ _]", "", found["word"])
    return {"lg": "log10", "loge": "ln"}.get(word, word)
