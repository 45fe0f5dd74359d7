"""No result is lost for want of a picture, and none lacks one in silence."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from mlmcuq.config.errors import InputError, RunError
from mlmcuq.store.result import Result

LACKS = "The report lacks"
"""The tests take a warning that starts so for an error."""


@contextmanager
def sparing(result: Result, part: str) -> Iterator[None]:
    """If that part of the report cannot be made, the result's notes say why. A fault is also warned of."""
    try:
        yield
    except (InputError, RunError, MemoryError) as error:
        result.notes.append(f"{LACKS} {part}: {str(error) or 'out of memory'}")
    except Exception as error:
        result.notes.append(note := f"{LACKS} {part}, by a fault in mlmcuq: {error!r}")
        warnings.warn(note, RuntimeWarning, stacklevel=3)
