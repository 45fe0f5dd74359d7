"""YAML as people type it, with the line of every key.

Every scalar stays text, and the schema says what it is. So `1e-3` is a number where a number
belongs, and `no` or `007` is a name where a name belongs.
"""

import codecs
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from mlmcuq.config.errors import InputError, Key, dotted

MOST_VALUES = 100_000  # aliases can make a short file endless
NULL, MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors and web pages put in: no-break spaces, minus signs and end-of-file marks.
PASTED = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\x1a": None})


class Quoted(str):
    """Text that was written in quotes. Where no schema says what it is, it stays text."""


@dataclass
class Document:
    """A config file's data, and where each part of it came from."""

    path: Path
    text: str
    data: dict[str, Any] = field(default_factory=dict)
    lines: dict[Key, int] = field(default_factory=dict)
    settings: dict[Key, str] = field(default_factory=dict)
    """Keys that the command line set, with the option's text."""

    def locate(self, error: InputError) -> str:
        """The error's message, headed by its file and line."""
        if not error.key:
            return error.cause
        for key, setting in reversed(self.settings.items()):
            if error.key[: len(key)] == key or (error.key == key[:-1] and error.key not in self.lines):
                return f"{self.path}, with --set {setting}: {error}"
        known = (error.key[:end] for end in range(len(error.key), 0, -1))
        line = next((self.lines[key] for key in known if key in self.lines), 1)
        return f"{self.path}, line {line}: {error}"


def read_document(path: Path) -> Document:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the config: {error.strerror}") from None
    document = Document(path, decode(raw, path))
    data = parse(document.text, str(path), document.lines)
    if not isinstance(data, dict):
        found = "is empty" if data is None else "is not a map of sections such as mesh and model"
        raise InputError(f"{path}, line 1: the config {found}. `mlmc new` lists examples to start from.")
    document.data = data
    return document


def decode(raw: bytes, path: Path) -> str:
    if raw.startswith(b"\x89HDF"):
        raise InputError(f"{path}: this is a result file, not a config. `mlmc report` shows it.")
    unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8"
    encoding = next((name for mark, name in MARKS.items() if raw.startswith(mark)), unmarked)
    # A code page cannot be told from its bytes. In a comment that does no harm, and `parse` refuses the rest.
    text = raw.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(PASTED)


def parse(text: str, source: str, lines: dict[Key, int]) -> Any:
    """Nested dicts, lists, text and None. Notes each key's line in `lines`."""
    try:
        root = yaml.compose(_without_loose_tabs(text), Loader=_Loader)
        return None if root is None else _Builder(source, lines).build(root, ())
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, source)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{source}, line {line}: not a text file: {error.reason}") from None
    except RecursionError:
        raise InputError(f"{source}: the YAML is nested without end") from None


class _Loader(yaml.SafeLoader):
    def scan_flow_scalar(self, style: Any) -> Any:
        """PyYAML takes any number in an escape for a character."""
        start = self.get_mark()
        try:
            token = super().scan_flow_scalar(style)
            # JSON writes a character beyond U+FFFF as two halves, and neither can stand alone.
            token.value = token.value.encode("utf-16", "surrogatepass").decode("utf-16")
        except (ValueError, OverflowError):
            cause = "a \\u or \\U escape names no character; for a backslash, use single quotes"
            raise yaml.MarkedYAMLError(problem=cause, problem_mark=start) from None
        return token


def _without_loose_tabs(text: str) -> str:
    """YAML allows tabs anywhere but in indentation; PyYAML allows them nowhere."""
    rows = []
    for row in text.split("\n"):
        content = row.lstrip(" \t")
        indent = row[: len(row) - len(content)] if content and not content.startswith("#") else ""
        rows.append(indent + content.replace("\t", " "))
    return "\n".join(rows)


def _syntax_message(error: yaml.MarkedYAMLError, source: str) -> str:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    cause = str(error.problem)
    if "'\\t'" in cause:
        cause = "a tab indents this line; use spaces"
    elif error.context and error.context_mark:
        cause += f" ({error.context} from line {error.context_mark.line + 1})"
    return f"{source}, line {line}: not valid YAML: {cause}"


class _Builder:
    def __init__(self, source: str, lines: dict[Key, int]) -> None:
        self.source, self.lines, self.built = source, lines, 0

    def refuse(self, node: yaml.Node, key: Key, cause: str) -> InputError:
        return InputError(f"{self.source}, line {node.start_mark.line + 1}: {dotted(key) or 'top'}: {cause}")

    def build(self, node: yaml.Node, key: Key) -> Any:
        self.built += 1
        if self.built > MOST_VALUES:
            raise self.refuse(node, key[:1], f"the config expands to more than {MOST_VALUES:,} values")
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self.refuse(node, key, f"the tag {node.tag} has no meaning here")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            self.lines.update({(*key, i): item.start_mark.line + 1 for i, item in enumerate(node.value)})
            return [self.build(item, (*key, i)) for i, item in enumerate(node.value)]
        if node.tag == NULL:
            return None
        mark = node.start_mark
        quoted = getattr(node, "style", None) or str(mark.buffer).startswith("!!str", mark.pointer)
        return Quoted(self.text(node, key)) if quoted else self.text(node, key)

    def text(self, node: yaml.Node, key: Key) -> str:
        if "\ufffd" in node.value:
            raise self.refuse(node, key, "a character here is not UTF-8; save the file as UTF-8")
        return str(node.value)

    def mapping(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        given: dict[str, Any] = {}
        for name_node, value_node in node.value:
            if not isinstance(name_node, yaml.ScalarNode):
                raise self.refuse(name_node, key, "a key must be a plain name")
            if name_node.tag == MERGE:
                parts = value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]
                if not all(isinstance(part, yaml.MappingNode) for part in parts):
                    raise self.refuse(value_node, key, "<< takes a map or a list of maps")
                for part in parts:
                    merged = self.build(part, key) | merged
                continue
            name = self.text(name_node, key)
            place = (*key, name)
            if name in given:
                raise self.refuse(name_node, place, f"given twice, first on line {self.lines[place]}")
            self.lines[place] = name_node.start_mark.line + 1
            given[name] = self.build(value_node, place)
        return merged | given


def input_path(name: str, folder: Path) -> Path:
    path = folder / Path(name).expanduser()
    # A config written on Windows.
    return path if path.exists() or "\\" not in name else folder / name.replace("\\", "/")
