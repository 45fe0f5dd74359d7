"""Progress on standard error: a live display on a terminal, and plain lines in a log file."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from mlmcuq.report import distribution_tables, map_tables, outcomes, tables, terminal
from mlmcuq.report.document import Table, number, whole
from mlmcuq.report.summary import summarise
from mlmcuq.store.result import Result

LIVE_SECONDS = 0.2
LINE_SECONDS = 30.0
TICK_SECONDS = 1.0
MOST_ROWS = 5
"""Of each table of the answer so far, so that the display fits a small window."""
TICKING = threading.Lock()
# A user's model may fork. Its child would wait for ever on a console that the clock held at that moment.
os.register_at_fork(before=TICKING.acquire, after_in_parent=TICKING.release, after_in_child=TICKING.release)


class Progress:
    """On a terminal it shows the answer of the `result`'s last snapshot, and a clock that runs by itself."""

    def __init__(self, terminal_width: int | None, result: Result | None = None) -> None:
        self._width, self._result = terminal_width or 0, result
        self._live: Live | None = None
        self._shown, self._state = -math.inf, ("", [0])
        self._answered: object = None
        self._answer, self._activity, self._began = "", "", time.time()
        self._levels: list[RenderableType] = []
        self._closed = threading.Event()
        if terminal_width:
            console = Console(file=sys.stderr, force_terminal=True, width=terminal_width)
            self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        self._clock = threading.Thread(target=self._tick, daemon=True)

    def __call__(self, activity: str, result: Result, counts: Sequence[int], seconds_left: float) -> None:
        targets = [level.target for level in result.levels]
        if not self._due((activity, targets)):
            return
        left = ""
        if activity.startswith("Sampling"):
            activity, comma, proviso = activity.partition(",")
            left = f", about {timedelta(seconds=math.ceil(seconds_left))} left{comma}{proviso}"
        if self._live:
            self._levels = [terminal.rich_table(_levels(result, counts))]
            self.busy(activity + left)
            return
        samples = " ".join(f"{count}/{target}" for count, target in zip(counts, targets, strict=True))
        print(f"{activity} {samples}{left}" if left else activity, file=sys.stderr, flush=True)

    def line(self, activity: str, detail: str) -> None:
        """For work with no table of levels. A log gets a line for each new activity, and now and then."""
        if self._due((activity.partition(",")[0], [0])):
            self.announce(f"{activity}: {detail}" if detail else activity)

    def announce(self, activity: str) -> None:
        if self._live:
            self.busy(activity)
        else:
            print(activity, file=sys.stderr, flush=True)

    def busy(self, activity: str) -> None:
        """On a terminal alone."""
        if not self._live:
            return
        if self._result and self._result.levels and self._result.quantiles is not self._answered:
            self._answered, self._answer = self._result.quantiles, _so_far(self._result, self._width)
        self._activity = activity
        self._live.start()
        self._live.console.show_cursor()  # a run that has to end at once could not bring it back
        self._draw()
        if not self._clock.ident:
            # The thread takes no signal, so that one still wakes the main thread from a wait.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
            self._clock.start()
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def close(self) -> None:
        self._closed.set()
        if self._clock.ident:
            self._clock.join()
        if self._live:
            self._live.stop()

    def _due(self, state: tuple[str, list[int]]) -> bool:
        if state == self._state and time.time() < self._shown + (
            LIVE_SECONDS if self._live else LINE_SECONDS
        ):
            return False
        self._shown, self._state = time.time(), state
        return True

    def _tick(self) -> None:
        while not self._closed.wait(TICK_SECONDS):
            with TICKING:
                self._draw()

    def _draw(self) -> None:
        assert self._live
        clock = timedelta(seconds=round(time.time() - self._began))
        answer = [Text(self._answer)] * bool(self._answer)
        self._live.update(Group(*answer, *self._levels, Text(f"[{clock}] {self._activity}")), refresh=True)


def _so_far(result: Result, width: int) -> str:
    summary = summarise(result, "")
    if all(quantity["mean"] is None for quantity in summary["quantities"].values()):
        return ""
    parts = [
        *distribution_tables.ranges(summary, outcomes.featured(summary)),
        *distribution_tables.risks(summary, outcomes.risks(summary)),
    ]
    parts = parts or [*tables.means(summary), *map_tables.maps(summary)]
    shown = [
        replace(part, title=f"{part.title}, so far", rows=part.rows[:MOST_ROWS])
        for part in parts
        if isinstance(part, Table)
    ]
    return terminal.render(list(shown), width)


def _levels(result: Result, counts: Sequence[int]) -> Table:
    rows = []
    for index, (level, count) in enumerate(zip(result.levels, counts, strict=True)):
        seconds = number(float(level.sample_seconds.sum()) / count if count else None)
        rows.append([str(index), whole(level.cells or None), f"{count:,}", f"{level.target:,}", seconds])
    return Table("", ["level", "cells", "samples", "target", "s/sample"], rows)
