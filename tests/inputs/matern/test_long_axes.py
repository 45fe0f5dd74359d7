"""Long axes have fast transforms in place of eigenvectors. They must give the same samples."""

import math
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from mlmcuq.inputs.matern import axis as axis_module
from mlmcuq.inputs.matern import fast_modes
from mlmcuq.inputs.matern.axis import Axis, interpolation
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.fast_modes import FastModes
from mlmcuq.inputs.matern.input import grid_bytes
from mlmcuq.inputs.matern.mixed import CellAxis, cell_lookup
from mlmcuq.inputs.matern.sampler import SpdeSampler
from mlmcuq.inputs.matern.slabs import SlabField
from mlmcuq.inputs.matern.spde import GridField
from mlmcuq.inputs.matern.variances import variances
from mlmcuq.kernels import normals
from mlmcuq.study.plan import load_plan
from tests.support import ROOT, linear_maps, on_ranks

POINTS = np.array([[0.001, 0.001, 0.5], [0.503, 0.497, 0.1], [0.751, 0.52, 0.9], [0.999, 0.3, 0.4]])


def ticks(inside, outside, length=6.0):
    """As an embedding's: even cells, and growing ones on each side."""
    gap = 8 * np.expm1(2 * np.arange(1, outside + 1) / max(outside, 1)) / np.expm1(2)
    return np.concatenate([-gap[::-1], np.arange(inside + 1) / inside * length, length + gap])


def axis_of(degree, *counts):
    """Degree 0 stands for the mixed elements."""
    return Axis(ticks(*counts), degree) if degree else CellAxis(ticks(*counts))


def field_of(smoothness, axes):
    law = Matern(smoothness, 2.0, 0.0, (1.0,) * len(axes))
    reader = cell_lookup if isinstance(axes[0], CellAxis) else interpolation
    return GridField(law, axes, *reader(axes, 6 * POINTS[:, : len(axes)]))


@pytest.fixture
def lowered(monkeypatch):
    def lower(threshold):
        monkeypatch.setattr(axis_module, "LONG_FROM", threshold)
        monkeypatch.setattr(fast_modes, "UNCUT", 100)

    return lower


def applied(modes, window, function, loads):
    found = modes.to_modes(sp.eye_array(loads.shape[1], format="csr")).along(loads, loads.shape[1:2], 0)
    return modes.from_modes(window).along(found * function(modes.eigenvalues)[:, None], found.shape[1:2], 0)


def error_against_eigenvectors(axis, window, lowered):
    loads, dense = normals(0, 0, 0, 1, axis.size), axis.modes(window)
    lowered(1)
    fast, errors = axis.modes(window), []
    assert isinstance(fast, FastModes)
    assert not isinstance(dense, FastModes)
    for function in (lambda v: (1 + v) ** -0.6, lambda v: 1 / (900 + v), lambda v: np.exp(-v / 4)):
        found, expected = (applied(modes, window, function, loads) for modes in (fast, dense))
        errors.append(np.abs(found - expected).max() / expected.std())
    return max(errors)


@pytest.mark.parametrize(
    ("degree", "inside", "outside", "window"),
    [
        (1, 300, 100, slice(99, 400)),
        (1, 301, 100, slice(98, 200)),
        (1, 60, 330, slice(None)),
        (1, 300, 0, slice(None)),
        (1, 4, 3, slice(None)),
        (2, 150, 60, slice(300, 500)),
        (3, 101, 40, slice(None)),
        (4, 60, 1, slice(None)),
        (0, 300, 100, slice(100, 400)),
        (0, 301, 150, slice(None)),
    ],
)
def test_the_fast_transforms_give_what_the_eigenvectors_do(degree, inside, outside, window, lowered):
    assert error_against_eigenvectors(axis_of(degree, inside, outside), window, lowered) < 1e-8


def test_too_few_shifts_would_show(lowered, monkeypatch):
    monkeypatch.setattr(fast_modes, "SHIFTS_PER_DECADE", 1)
    assert error_against_eigenvectors(axis_of(1, 300, 100), slice(99, 400), lowered) > 1e-6


def test_a_very_long_axis_solves_its_equation_in_the_memory_foretold():
    axis, window = axis_of(1, 16384, 4096), slice(4095, 20480)
    loads = normals(0, 0, 0, 1, axis.size)
    tracemalloc.start()
    found = applied(axis.modes(window), window, lambda values: 1 / (1 + values), loads)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    matrix = axis.matrix(1) + axis.matrix(0)
    bands = [np.append(0, matrix.diagonal(1)), matrix.diagonal()]
    expected = scipy.linalg.solveh_banded(bands, loads[0])[window]
    assert np.abs(found[0] - expected).max() < 1e-7 * expected.std()
    assert peak < grid_bytes([axis.size], 1) < 4 * peak


@pytest.mark.parametrize(
    ("smoothness", "degree", "others"),
    [(1, 1, 1), (0.5, 1, 1), (math.inf, 1, 1), (3, 2, 1), (1, 0, 1), (0.5, 1, 2), (0.5, 0, 2)],
)
@pytest.mark.parametrize("long_axis", [0, 1])
def test_a_pair_of_levels_keeps_its_samples(smoothness, degree, others, long_axis, lowered):
    def drawn():
        counts = np.roll([(100, 40), *[(2, 1)] * others], long_axis, axis=0)
        halves = [[axis_of(degree, *times * count) for count in counts] for times in (2, 1)]
        sampler = SpdeSampler([field_of(smoothness, axes) for axes in halves])
        return sampler(normals(0, 0, 0, 2, sampler.noise_size))

    before = drawn()
    lowered(100)
    np.testing.assert_allclose(drawn(), before, atol=1e-8, rtol=0)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("threshold", [100, 200])
def test_a_coarse_half_has_the_law_of_its_level_and_the_variances_are_exact(degree, threshold, lowered):
    """The higher threshold lies between the two levels."""
    lowered(threshold)
    fine, coarse = (
        field_of(0.7, [axis_of(degree, 2 * times, 0), axis_of(degree, 110 * times, 10 * times)])
        for times in (2, 1)
    )
    assert isinstance(fine.modes(1), FastModes)
    assert isinstance(coarse.modes(1), FastModes) == (threshold == 100)
    (alone,), (above, coupled) = linear_maps(SpdeSampler([coarse])), linear_maps(SpdeSampler([fine, coarse]))
    np.testing.assert_allclose(coupled.T @ coupled, alone.T @ alone, atol=1e-12, rtol=0)
    for field, factor in ((fine, above), (coarse, alone)):
        np.testing.assert_allclose(variances(field, 6 * POINTS[:, :2]), (factor**2).sum(axis=0), rtol=1e-8)


def on_slabs(group):
    """For each kind of element: the error at this rank's points, and its peak memory over that foretold."""
    found = []
    for degree in (0, 1):
        axes = [axis_of(degree, 900, 110), axis_of(degree, 60, 20)][:: 1 - 2 * degree]
        reader = interpolation if degree else cell_lookup
        common = field_of(0.7, axes).matern, axes, *reader(axes, 6 * POINTS[group.share(len(POINTS)), :2])
        whole = SpdeSampler([GridField(*common)])
        noise = normals(0, 0, 0, 1, whole.noise_size)
        tracemalloc.start()
        shared = SpdeSampler([SlabField(*common, group)])
        values = shared(noise[:, shared.noise_start :][:, : shared.noise_size].copy())[0]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        foretold = grid_bytes([axis.size for axis in axes], group.size)
        found.append((np.abs(values - whole(noise)[0]).max(), peak / foretold))
    return found


def test_a_group_gives_the_same_field_in_the_memory_foretold(tmp_path):
    errors, shares = np.reshape(on_ranks(2, tmp_path, on_slabs), (-1, 2)).T
    assert errors.max() < 1e-8
    assert 0.5 < shares.min() <= shares.max() < 1


@pytest.mark.parametrize("config", ["flow-cell", "darcy-flow-cell"])
def test_a_quarter_of_a_billion_unknowns_fit_on_ranks_of_four_gigabytes(config):
    plan = load_plan(ROOT / f"configs/{config}.yaml", ["levels={count: 12}"])
    assert plan.hierarchy.levels[-1].dofs > 2.68e8
    plan.check_memory(2048, 4e9)
