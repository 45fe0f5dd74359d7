"""Users' text as one word, for each of the three parsers that a batch script meets."""

import os
import re
import shlex
from collections.abc import Iterable

from mlmcuq.config.errors import InputError

UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\udc80-\udcff]")
"""Control characters, and the bytes of a file name that are no UTF-8."""


def word(text: object) -> str:
    """For bash, and on one line, since sbatch reads the script line by line and refuses CR LF."""
    text = str(text)
    if not UNPRINTABLE.search(text):
        return shlex.quote(text)
    escaped = re.sub(r"[\\']", r"\\\g<0>", text)
    return "$'" + UNPRINTABLE.sub(lambda found: f"\\x{os.fsencode(found[0])[0]:02x}", escaped) + "'"


def words(texts: Iterable[object]) -> str:
    return " ".join(map(word, texts))


def directive(option: str) -> str:
    """An #SBATCH line. sbatch expands nothing there, and a backslash escapes inside quotes too."""
    if UNPRINTABLE.search(option):
        raise InputError(f"{option!r}: an #SBATCH line cannot hold a line break or other control character")
    name, equals, value = option.partition("=")
    if not re.fullmatch(r"[\w@%+=:,./-]*", value):
        value = '"' + re.sub(r'[\\"]', r"\\\g<0>", value) + '"'
    # sbatch takes these words, anywhere in the line, for the start of a heterogeneous job.
    value = re.sub(r"(?i)(het|pack)(job)", r"\1\\\2", value)
    return f"#SBATCH {name}{equals}{value}"


def file_pattern(path: object) -> str:
    """For sbatch's --output, where % starts a field, unless the name has a backslash anywhere."""
    text = str(path)
    return text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")


def here_document(text: str) -> str:
    """The redirection that feeds a command the text as it stands."""
    end = "END_OF_JOB"
    while end in text:
        end += "_"
    return f"<<'{end}'\n{text}{end}"
