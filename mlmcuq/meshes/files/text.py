"""A mesh file's content, however an editor has saved it."""

import codecs
from pathlib import Path

from mlmcuq.user_files.decoding import WIDE
from mlmcuq.user_files.loading import load


def content_of(path: Path) -> bytes:
    """Text in UTF-16 or UTF-32 as UTF-8, with no byte-order mark. Anything else stays as it is."""
    content = load(path, "mesh")
    for encoding in WIDE:
        if content.startswith(("\ufeff".encode(encoding), "$Mesh".encode(encoding))):
            content = content.decode(encoding, errors="replace").encode()
            break
    return content.removeprefix(codecs.BOM_UTF8)


def text_of(path: Path) -> str:
    content = content_of(path).rstrip(b"\x1a")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")
