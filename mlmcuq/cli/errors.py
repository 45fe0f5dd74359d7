"""From exceptions to messages and exit statuses."""

import sys
import traceback
from collections.abc import Callable

from mlmcuq.config.errors import BAD_INPUT, InputError, RunError


def exit_status(action: Callable[[], int | None], quiet: bool = False) -> int:
    """Runs the action, and says why if it fails. Only a fault of ours shows a traceback."""
    try:
        return action() or 0
    except InputError as error:
        status, message = BAD_INPUT, str(error)
    except (RunError, OSError) as error:
        status, message = 1, str(error)
    except MemoryError:
        status, message = 1, "out of memory. Use fewer ranks or levels; the same command resumes."
    except Exception:
        status, message = 1, f"this is a fault in mlmcuq\n{traceback.format_exc()}"
    if not quiet:
        print(f"Error: {message}", file=sys.stderr, flush=True)
    return status
