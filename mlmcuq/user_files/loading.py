"""The bytes of a user's file."""

import gzip
import zlib
from pathlib import Path

from mlmcuq.config.errors import InputError, suggest


def load(path: Path, what: str) -> bytes:
    """Unpacked, if it is gzipped. The caller adds the path to an error."""
    try:
        if path.is_dir():
            raise InputError(f"this is a folder, not a {what} file.")
        if not path.exists():
            others = [other.name for other in path.parent.glob("*")]
            raise InputError(f"there is no such file.{suggest(path.name, others)}")
        content = path.read_bytes()
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b\x08") else content
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise InputError(f"the file cannot be read: {getattr(error, 'strerror', None) or error}.") from None
