"""GRDECL's syntax: keywords, each followed by no records, one, or a list. A slash ends a record."""

import re
from collections.abc import Iterator

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.passage import REPEAT, Passage, quoted

COMMENT = re.compile(r"--.*")
QUOTED_OR_COMMENT = re.compile(r"('[^'\n]*')|--.*")
PATH = re.compile(r"""\s*(?:'([^'\n]*)'|"([^"\n]*)"|‘([^’\n]*)’|([^\s'"]+?)(?=/?\s))""")
WORD = re.compile(r"\S+")
KEYWORD = re.compile(r"[A-Za-z][\w+-]*")
KEYWORD_LINE = re.compile(r"\n[ \t]*(?=[A-Za-z])")
LONE_KEYWORD = re.compile(r"\n[ \t]*(?!(?i:nan|inf))([A-Za-z]\w+)[ \t]*(?=\n)")
ITEM = re.compile(r"'[^'\n]*'|\"[^\"\n]*\"|/|[^\s/]+")
HIDDEN_DATA = re.compile(r"\s*(?:(?:PERM[XYZ]|ACTNUM|COPY|EQUALS|MULTIPLY|ADD)\b|['\"]PERM).*/\s*$", re.I)

Items = list[str | None]
"""A record's items, in capitals and without quotes. None stands for a default."""


class Scanner:
    """Moves through a file. The caller knows what follows each keyword, and asks for it."""

    def __init__(self, text: str) -> None:
        self.text = (QUOTED_OR_COMMENT.sub(r"\1", text) if "'" in text else COMMENT.sub("", text)) + "\n"
        self.offset = 0
        self.line = 1

    def keyword(self) -> str | None:
        """The next keyword, in capitals, or None at the end of the file."""
        while word := WORD.search(self.text, self.offset):
            self._move(word.start())
            if keyword := KEYWORD.match(self.text, self.offset):
                self._move(keyword.end())
                return keyword[0].upper()
            if word[0][0] not in "/#%":
                raise InputError(f"line {self.line}: expected a keyword, but found {quoted(word[0])}.")
            self.skip_line()
        return None

    def data(self, keyword: str) -> Passage:
        """One record, as text."""
        end = self.text.find("/", self.offset)
        if end < 0 or LONE_KEYWORD.search(self.text, self.offset, end):
            raise self._unclosed(keyword, end)
        passage = Passage(self.text[self.offset : end], self.line)
        self._close(end)
        return passage

    def items(self, keyword: str) -> tuple[int, Items]:
        """One record's first line, and its items."""
        items: Items = []
        line = self.line
        for item in ITEM.finditer(self.text, self.offset):
            if not items:
                line += self.text.count("\n", self.offset, item.start())
            if item[0] == "/":
                self._close(item.start())
                return line, items
            repeat = REPEAT.fullmatch("1*" if item[0] == "*" else item[0])
            # No record has twenty items, so a longer repeat need not be expanded to be refused.
            count, word = (min(int(repeat[1]), 20), repeat[2]) if repeat else (1, item[0])
            items += [word.strip("'\" ").upper() or None] * count
        raise InputError(f"line {line}, {keyword}: the closing / is missing.")

    def paths(self, keyword: str) -> list[str]:
        """One record's items as they are written, for they may hold slashes and small letters."""
        paths: list[str] = []
        while len(paths) < 3 and (path := PATH.match(self.text, self.offset)) and path[4] != "/":
            paths.append(path[path.lastindex or 0].strip())
            self._move(path.end())
        line, rest = self.items(keyword)
        if rest or len(paths) > 2:
            raise InputError(f"line {line}, {keyword}: expected a file's name in quotes, and a closing /.")
        return paths

    def records(self, keyword: str) -> Iterator[tuple[int, Items]]:
        """Each record of a list, which an empty record ends."""
        while (record := self.items(keyword))[1]:
            yield record

    def skip_data(self) -> None:
        """Moves to the next line that starts with a letter, which serves for data of any length or none."""
        line = KEYWORD_LINE.search(self.text, self.offset)
        end = line.end() if line else len(self.text)
        while (slash := self.text.find("/", self.offset, end)) >= 0:
            self._close(slash)
        self._move(end)

    def skip_line(self) -> None:
        self._move(self.text.index("\n", self.offset))

    def skip_past(self, closing: str, keyword: str) -> None:
        end = re.compile(rf"\n[ \t]*{closing}\b", re.IGNORECASE).search(self.text, self.offset)
        if not end:
            raise InputError(f"line {self.line}, {keyword}: the closing {closing} is missing.")
        self._move(end.end())

    def _close(self, slash: int) -> None:
        """Whatever follows a slash on its line is a comment."""
        self._move(slash + 1)
        rest = self.text[self.offset : self.text.index("\n", self.offset)]
        if HIDDEN_DATA.match(rest):
            raise InputError(
                f"line {self.line}: {quoted(rest.strip())} follows a /, which makes it a comment. "
                "Move it to a new line, or put -- before it."
            )
        self.skip_line()

    def _unclosed(self, keyword: str, end: int) -> InputError:
        word = LONE_KEYWORD.search(self.text, self.offset, end) if end >= 0 else None
        if not word:
            return InputError(f"line {self.line}, {keyword}: the closing / is missing.")
        line = self.line + self.text.count("\n", self.offset, word.end())
        return InputError(
            f"line {line}, {keyword}: expected a number or the closing /, not {quoted(word[1])}."
        )

    def _move(self, offset: int) -> None:
        self.line += self.text.count("\n", self.offset, offset)
        self.offset = offset
