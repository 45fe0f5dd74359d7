"""A few rows of `make coverage`, over a few seeds: whole runs on problems with exact answers."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from mlmcuq.estimators import extrapolation

SCRIPTS = Path(__file__).parents[2] / "scripts" / "coverage"
SEEDS = range(501, 521)
LEAST_SOUND = 0.85
"""Exact 95% intervals miss more than 3 of 20 seeds in one trial out of 60."""


@pytest.fixture
def score(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    problems, scores = map(importlib.import_module, ("problems", "scores"))
    cases = {case.problem.name: case for case in problems.cases()}
    return lambda name, seeds=SEEDS: scores.score(cases[name], seeds)


@pytest.mark.parametrize("name", ["flux, variance 1", "grid of facies", "point off the nodes"])
def test_runs_converge_with_intervals_that_hold_and_are_not_too_wide(score, name):
    found = score(name)
    assert min(found.converged, found.held) >= LEAST_SOUND
    assert found.width < 2.5


def test_a_slow_rate_is_followed(score, monkeypatch):
    name, seeds = "singular checkerboard, contrast 36", SEEDS[:10]
    assert score(name, seeds).held >= 0.9
    monkeypatch.setattr(extrapolation, "SLOW_RATE", 2)
    monkeypatch.setattr(extrapolation, "SLOWEST_RATE", 2)
    assert score(name, seeds).sound <= 0.5


def test_the_grid_of_facies_is_its_own_dual():
    values = np.loadtxt(SCRIPTS / "configs" / "facies.txt")
    assert values * values.T == pytest.approx(1)
    assert values.max() == 8
