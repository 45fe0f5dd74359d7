"""Keeps a run from outrunning the test that is to stop it, however fast the machine. See `support.hold`.

Python loads this file in every process that has its folder on PYTHONPATH. It imports nothing of ours before
the command does, so that a run starts as it does for users.
"""

import sys
from importlib.machinery import PathFinder
from pathlib import Path


class Held:
    """A strategy that deals only so many samples, and then waits to be stopped, even if it is done."""

    def __init__(self, strategy, samples):
        self._strategy, self._left, self._in_hand = strategy, samples, 0

    def __getattr__(self, name):
        return getattr(self._strategy, name)

    def rounds(self):
        for tasks in self._strategy.rounds():
            allowed = []
            for task in tasks:
                self._left -= task.count
                allowed += [task] * (self._left >= 0)
            self._in_hand += len(allowed)
            yield allowed
            if self._left < 0:
                break
        while self._in_hand:
            yield []
        Path("held").touch()
        while True:
            yield []

    def take(self, *reply):
        self._in_hand -= 1
        self._strategy.take(*reply)


def holding(run):
    def held(driver, strategy):
        if (hold := Path("hold")).exists():
            strategy = Held(strategy, float(hold.read_text()))
            hold.unlink()
        return run(driver, strategy)

    return held


class Finder:
    def find_spec(self, name, path, target=None):
        if name != "mlmcuq.strategies.driver":
            return None
        spec = PathFinder.find_spec(name, path)

        def execute(module, load=spec.loader.exec_module):
            load(module)
            module.Driver.run = holding(module.Driver.run)

        spec.loader.exec_module = execute
        return spec


sys.meta_path.insert(0, Finder())
