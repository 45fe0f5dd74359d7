"""How many samples to give a user's model at once.

One that loops over its samples gains nothing from a batch, and if it is slow, gets them one by one. One that
works on all at once may take as long for one as for a thousand: its calls have a price of their own.
"""

from collections import deque
from statistics import median, median_low

from mlmcuq.arrays import LANES

CALLS_PER_BATCH, LONGEST_BATCH_SECONDS = 5, 10.0
"""A batch lasts as long as the price of so many calls, within that limit."""


class Calls:
    """Finds the price from the latest times. Medians pass over a slow first call, and a busy moment."""

    def __init__(self) -> None:
        self._timed = 0
        self._singles: deque[float] = deque(maxlen=5)
        self._batches: deque[tuple[int, float]] = deque(maxlen=5)

    def time(self, count: int, seconds: float) -> None:
        self._timed += 1
        if count == 1:
            self._singles.append(seconds)
        else:
            self._batches.append((count, seconds))

    def least_batch(self, seconds_per_sample: float) -> float:
        """In samples. The first batch to be timed is of one."""
        if not self._batches:
            return min(self._timed, 2)
        single = median_low(self._singles)
        price = single - median(max(seconds - single, 0) / (count - 1) for count, seconds in self._batches)
        if price < single / 2:
            # A few at once now and then, or unlucky times would hold batches at one for ever.
            return min(self._timed // 2, 4) if self._timed.bit_count() == 1 else 1
        shared = min(2 * self._batches[-1][0], LANES)  # however long that takes
        return max(min(CALLS_PER_BATCH * price, LONGEST_BATCH_SECONDS) / seconds_per_sample, shared)
