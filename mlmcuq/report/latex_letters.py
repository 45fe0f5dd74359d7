"""Latin and Greek letters as pdfLaTeX can set them with no package."""

import re
import unicodedata

LETTER = re.compile("[A-Za-z][\u0300-\u036f]+|[^\\W\\d\x00-\x7f][\u0300-\u036f]*")
"""With its accents, unless it is a bare letter of ASCII."""


def _name(letter: str) -> str:
    *_, case, _, name = unicodedata.name(letter).lower().replace("lamda", "lambda").split()
    return name.capitalize() if case == "capital" else name


GREEK = (
    {letter: f"\\{_name(letter)}" for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"}
    | {letter: f"\\mathrm{{{twin}}}" for letter, twin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)}
    | {"ο": "o", "ς": r"\varsigma", "ϑ": r"\vartheta", "ϖ": r"\varpi", "ϱ": r"\varrho", "ℓ": r"\ell"}
)
GREEK_ACCENTS = {"\u0300": "grave", "\u0301": "acute", "\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
GREEK_ACCENTS |= {"\u0306": "breve", "\u0307": "dot", "\u0308": "ddot", "\u0342": "tilde"}
ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308", "`'^~=u.\"", strict=True))
ACCENTS |= dict(zip("\u030a\u030b\u030c\u0323\u0327\u0328\u0331", "rHvdckb", strict=True))
ACCENTS |= {"\u0326": "textcommabelow"}
AS_THEY_ARE = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿıŁłŒœ"
ONLY_IN_T1 = {"Þ": "TH", "þ": "th", "Ð": "DH", "ð": "dh", "Đ": "DJ", "đ": "dj", "Ŋ": "NG", "ŋ": "ng"}
"""LaTeX's default encoding lacks these, and the ogonek, but it can change to T1 for a letter."""


def letter(text: str) -> str:
    """A match of LETTER. An accent that TeX lacks is left off, and other scripts stay as they are."""
    if text in AS_THEY_ARE:
        return text
    parts = unicodedata.normalize("NFD" if text[0] in GREEK else "NFKD", text)
    bases = [part for part in parts if not unicodedata.combining(part)]
    marks = [part for part in parts if unicodedata.combining(part)]
    if not any(re.match("LATIN|GREEK|SCRIPT", unicodedata.name(part, "")) for part in (text[0], *bases)):
        return text
    return "".join(_accented(base, marks if base == bases[-1] else []) for base in bases)


def _accented(base: str, marks: list[str]) -> str:
    if written := GREEK.get(base):
        for mark in filter(GREEK_ACCENTS.__contains__, marks):
            written = f"\\{GREEK_ACCENTS[mark]}{{{written}}}"
        return f"${written}$"
    written = _bare(base)
    for mark in filter(ACCENTS.__contains__, marks):
        written = f"\\{ACCENTS[mark]}{{{written}}}"
    return (
        rf"{{\fontencoding{{T1}}\selectfont{written}}}"
        if base in ONLY_IN_T1 or "\u0328" in marks
        else written
    )


def _bare(base: str) -> str:
    if base.isascii() or base in AS_THEY_ARE:
        return base
    if base in ONLY_IN_T1:
        return f"\\{ONLY_IN_T1[base]}"
    if found := re.match("LATIN (CAPITAL|SMALL) LETTER ([A-Z]) WITH", unicodedata.name(base)):
        return found[2] if found[1] == "CAPITAL" else found[2].lower()
    return f"(U+{ord(base):04X})"
