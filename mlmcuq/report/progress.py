"""Progress on standard error: a live table on a terminal, and plain lines in a log file."""

import math
import sys
import time
from collections.abc import Sequence
from datetime import timedelta

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from mlmcuq.report.document import Table, number
from mlmcuq.report.terminal import rich_table
from mlmcuq.store.result import Result

LIVE_SECONDS = 0.2
LINE_SECONDS = 30.0


class Progress:
    def __init__(self, terminal_width: int | None) -> None:
        self._live: Live | None = None
        self._shown, self._state = -math.inf, ("", [0])
        if terminal_width:
            console = Console(stderr=True, force_terminal=True, width=terminal_width)
            self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)

    def __call__(self, activity: str, result: Result, counts: Sequence[int], seconds_left: float) -> None:
        state = activity, [level.target for level in result.levels]
        if state == self._state and time.time() < self._shown + (
            LIVE_SECONDS if self._live else LINE_SECONDS
        ):
            return
        self._shown, self._state = time.time(), state
        left = ""
        if activity.startswith("Sampling"):
            activity, comma, proviso = activity.partition(",")
            left = f", about {timedelta(seconds=math.ceil(seconds_left))} left{comma}{proviso}"
        if self._live:
            _draw(self._live, Group(rich_table(_levels(result, counts)), Text(activity + left)))
            return
        samples = " ".join(f"{count}/{target}" for count, target in zip(counts, state[1], strict=True))
        print(f"{activity} {samples}{left}" if left else activity, file=sys.stderr, flush=True)

    def line(self, activity: str, detail: str) -> None:
        """For work with no table of levels. A log gets a line for each new activity, and now and then."""
        state = activity.partition(",")[0], [0]
        if state == self._state and time.time() < self._shown + (
            LIVE_SECONDS if self._live else LINE_SECONDS
        ):
            return
        self._shown, self._state = time.time(), state
        text = f"{activity}: {detail}" if detail else activity
        if self._live:
            _draw(self._live, Text(text))
        else:
            print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._live:
            self._live.stop()


def _draw(live: Live, content: Group | Text) -> None:
    live.start()
    live.console.show_cursor()  # a run that has to end at once could not bring it back
    live.update(content, refresh=True)


def _levels(result: Result, counts: Sequence[int]) -> Table:
    rows = []
    for index, (level, count) in enumerate(zip(result.levels, counts, strict=True)):
        correction = level.statistics.correction
        known = [correction.mean[0], correction.variance[0], level.sample_seconds.sum() / max(count, 1)]
        figures = (number(float(value) if math.isfinite(value) and count else None) for value in known)
        rows.append([str(index), f"{level.dofs:,}", f"{count:,}", f"{level.target:,}", *figures])
    return Table("", ["level", "dofs", "samples", "target", "corr. mean", "corr. var.", "s/sample"], rows)
