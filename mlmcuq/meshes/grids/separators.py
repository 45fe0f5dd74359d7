"""Comments, commas and semicolons in plain numbers. A comma may separate, or be part of a number."""

import re

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.passage import Passage, quoted

FIRST_ROW = re.compile(r"[^\s,;].*")
COMMENTS = {
    # Spreadsheets write #N/A, and Windows C libraries 1.#INF, in place of a value.
    "#": re.compile(r"#(?<!1\.#)(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?).*"),
    "%": re.compile(r"%(?<![0-9]%).*"),
    "--": re.compile(r"--.*"),
}
INNER_COMMA = re.compile(r",(?<=[0-9],)[0-9]")
OTHER_SEPARATOR = re.compile(r";|[ \t](?<=[0-9.][ \t])[ \t]*[-+.0-9]")
EMPTY_FIELD = re.compile(r"[,;](?<=[0-9.][,;])[ \t]*[,;][,; \t]*[-+.0-9]")
DECIMAL = re.compile(r"(?:[0-9]+\*)?[-+]?[0-9]+(?:,[0-9]+)?(?:[eEdD][-+]?[0-9]+)?")
THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?")


def without_comments(text: str) -> str:
    for mark, comment in COMMENTS.items():
        if mark in text:
            text = comment.sub("", text)
    return text


def with_spaces(passage: Passage) -> tuple[Passage, list[str]]:
    """The passage with only whitespace between values and only points within them, and any notes."""
    text, notes = passage.text, []
    if '"' in text:
        text = text.replace('","', '";"').replace(',"', ';"').replace('",', '";').replace('"', " ")
    if "," not in text and ";" not in text:
        return Passage(text, passage.first_line), []
    passage = Passage(text, passage.first_line)
    if empty := EMPTY_FIELD.search(text):
        raise InputError(f"line {passage.line_at(empty.start())}: a value is missing between two separators.")
    if comma := INNER_COMMA.search(text):
        words = text.replace(";", " ").split()
        if OTHER_SEPARATOR.search(text):
            if not _has_decimal_commas(words):
                raise _ambiguous(passage, comma.start())
            text = text.replace(",", ".")
            notes.append(
                f"Commas were read as decimal marks, first on line {passage.line_at(comma.start())}."
            )
        elif _could_be_single_numbers([word.strip(",") for word in words if word.strip(",")]):
            raise _ambiguous(passage, comma.start())
    return Passage(text.replace(",", " ").replace(";", " "), passage.first_line), notes


def _has_decimal_commas(words: list[str]) -> bool:
    with_commas = [word for word in words if "," in word]
    return (
        not any("." in word for word in words)
        and all(map(DECIMAL.fullmatch, with_commas))
        and not all(map(THOUSANDS.fullmatch, with_commas))
    )


def _could_be_single_numbers(words: list[str]) -> bool:
    """Whether each word could be one number. Even rows of three or more are a table, as in 100,250,100."""
    commas = {word.count(",") for word in words}
    if len(commas) == 1 and min(commas) >= 2:
        return False
    return all("," not in word or DECIMAL.fullmatch(word) or THOUSANDS.fullmatch(word) for word in words)


def _ambiguous(passage: Passage, offset: int) -> InputError:
    line = passage.line_at(offset)
    words = passage.text.split("\n")[line - passage.first_line].replace(";", " ").split()
    word = next(filter(INNER_COMMA.search, words))
    return InputError(
        f"line {line}: a comma in {quoted(word)} could be a decimal mark, a thousands mark or a separator. "
        "Use decimal points, no thousands marks, and spaces between values."
    )
