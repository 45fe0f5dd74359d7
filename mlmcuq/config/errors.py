"""The errors that users see without a traceback."""

import difflib
from collections.abc import Iterable

Key = tuple[str | int, ...]
"""A place in a config, such as ("model", "dirichlet", "left")."""
BAD_INPUT, STOPPED_SHORT = 2, 3
"""The command's exit statuses, beside 0 and 1."""
OUR_KEYS = {
    "stage": "head",
    "at": "from",
    "start": "from",
    "recharge": "source",
    **dict.fromkeys(("transmissivity", "conductivity", "hydraulic_conductivity", "k"), "coefficient"),
    **dict.fromkeys(("storativity", "specific_storage"), "storage"),
}
"""For the words that a hydrogeologist tries first."""


class InputError(Exception):
    """Something that the user can mend. The command shows it without a traceback and exits with 2.

    Code that knows which config key is at fault gives `key`, and the file and line are added
    before the message is shown. Without a key, `cause` must name the file itself.
    """

    def __init__(self, cause: str, key: Key = ()) -> None:
        super().__init__(cause, key)
        self.cause = cause
        self.key = key

    def __str__(self) -> str:
        return f"{dotted(self.key)}: {self.cause}" if self.key else self.cause


def dotted(key: Key) -> str:
    return ".".join(map(str, key))


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name`, or nothing if none is near."""
    by_folded = {option.casefold(): option for option in valid}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def unknown(what: str, name: str, valid: Iterable[str]) -> str:
    """The cause for a name that is not among the valid ones."""
    options = list(valid)
    choices = f"Choose from: {', '.join(options)}." if options else "There are none to choose from."
    hint = suggest(name, options)
    if what == "key" and (ours := OUR_KEYS.get(name.casefold())) in options:
        hint = f" Did you mean '{ours}'{', or in 3D `neumann` on the top' * (ours == 'source')}?"
    return f"unknown {what} '{name}'.{hint} {choices}"


class RunError(Exception):
    """A failure that needs no traceback to be understood. The command exits with 1."""
