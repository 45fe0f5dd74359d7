"""A stand-in ends as METIS does after SIGTERM. A real signal could catch it inside malloc."""

import signal

import pytest

from mlmcuq.meshes.metis import call_metis


@pytest.fixture
def heard():
    numbers = []
    before = signal.signal(signal.SIGTERM, lambda number, frame: numbers.append(number))
    yield numbers
    signal.signal(signal.SIGTERM, before)


def signalled(times, raises):
    turns = iter(range(100))

    def metis(answer):
        if next(turns) >= times:
            return answer
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        if raises:
            raise RuntimeError("Caught an unknown exception!")
        return "half a result"

    return metis


@pytest.mark.parametrize("raises", [True, False])
@pytest.mark.parametrize("times", [0, 1, 2])
def test_a_signal_during_metis_is_heard_and_changes_nothing(heard, times, raises):
    assert call_metis(signalled(times, raises), "whole") == "whole"
    assert heard == [signal.SIGTERM] * times


def test_a_failure_that_lasts_is_raised(heard):
    with pytest.raises(RuntimeError, match="METIS failed"):
        call_metis(signalled(100, False), "whole")
