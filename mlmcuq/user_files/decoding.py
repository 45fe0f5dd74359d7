"""The text of a file of numbers, however it was saved."""

import re

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
TYPOGRAPHY = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\x1a": "", "−": "-"}
TYPOGRAPHY |= {"\xa0": " ", "\u202f": " "}


def decode(content: bytes) -> str:
    """Numbers and keywords are ASCII, so a legacy code page can spoil only comments and labels."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeError:
        legacy = encoding == "utf-8" and not content.startswith(b"\xef\xbb\xbf")
        text = content.decode("cp1252" if legacy else encoding, errors="replace")
    for written, meant in TYPOGRAPHY.items():
        text = text.replace(written, meant)
    return text


def _encoding(content: bytes) -> str:
    for encoding in WIDE:
        if re.match(r"\ufeff|[\t\n\r -~]{2}", content[:8].decode(encoding, errors="replace")):
            return encoding
    return "utf-8"
