"""The scheduler alone, and under the real driver with simulated ranks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlmcuq.estimators.goal import checkpoint
from mlmcuq.parallel.scheduler import Scheduler
from scripts.bench.simulated import Law, Machine, SimulatedPool, simulate
from tests.support import make_plan

LAWS = [Law(2e-4 * 8**level, 2e-3 * 8**level, 4.0**-level, 10.0**-level) for level in range(4)]


def run(folder, ranks, sizes=(1,), laws=LAWS, **estimator):
    plan = make_plan(
        folder, levels={"count": len(laws)}, estimator=estimator, parallel={"group_size": list(sizes)}
    )
    job, pool = plan.job(ranks, 1e12), SimulatedPool(Machine(ranks), laws)
    job = replace(job, ladder=replace(job.ladder, work=tuple(law.sample_seconds for law in laws)))
    return pool, simulate(plan, job, pool, folder / "simulated.h5")


def utilisation(result):
    return result.core_seconds["sampling"] / result.core_seconds["total"]


@given(
    ranks=st.sampled_from([1, 2, 3, 5, 64, 67]),
    levels=st.lists(
        st.tuples(st.integers(1, 70), st.integers(0, 300), st.booleans()), min_size=1, max_size=4
    ),
    seed=st.integers(0, 99),
)
def test_every_sample_is_dealt_once_to_a_whole_group(ranks, levels, seed):
    """Tasks end in any order, and some levels have samples that an earlier run left."""
    scheduler, random, running = Scheduler(ranks, kept=128), np.random.default_rng(seed), []
    dealt = [np.zeros(2000, dtype=int) for _ in levels]
    for counts, (size, _, stored) in zip(dealt, levels, strict=True):
        counts[16:40] = stored
        scheduler.add_level(min(size, ranks), 1e-3, 1e-2, 0, {16: 40} if stored else {})
    scheduler.aim([target for _, target, _ in levels], [2 * target for _, target, _ in levels])
    while running := running + scheduler.deal(0.0):
        task = running.pop(random.integers(len(running)))
        assert len(task.ranks) == min(levels[task.level][0], ranks)
        assert 0 <= task.ranks[0] <= task.ranks[-1] < ranks
        assert not task.first < 128 < task.first + task.count
        dealt[task.level][task.first : task.first + task.count] += 1
        scheduler.finished(task, 0.0, 1e-2, task.count * 1e-3)
    for counts, (_, target, _) in zip(dealt, levels, strict=True):
        assert counts[:target].all()
        assert counts.max() <= 1


def test_a_task_that_failed_ahead_is_dealt_again_only_when_it_is_needed():
    scheduler = Scheduler(4, kept=2**24)
    scheduler.add_level(1, 1.0, 0.0, 0, {})
    scheduler.aim([8], [40])
    scheduler.finished(scheduler.deal(0.0)[0], 0.0, 0.0, 8.0)
    ahead = scheduler.deal(0.0)
    assert [task.first for task in ahead] == [8, 16, 24, 32]
    for task in ahead:
        scheduler.finished(task, 0.0)
        if task.first in (8, 24):
            scheduler.take_back(task)
    assert scheduler.deal(0.0) == []
    scheduler.aim([48], [48])
    assert sorted(task.first for task in scheduler.deal(0.0)) == [8, 24, 40]


@given(st.integers(1, 2**50))
def test_checkpoints_are_close_together_and_stay_put(count):
    assert count <= checkpoint(count) == checkpoint(checkpoint(count)) <= max(count + 7, count * 65 / 64)


def test_the_answer_is_the_same_on_any_ranks_though_samples_are_taken_ahead(tmp_path):
    alone = run(tmp_path, 1, rmse=0.004)[1]
    for ranks, sizes in ((3, [1, 1, 2]), (7, [1, 2, 3, 7]), (200, [1, 1, 4, 32])):
        result = run(tmp_path, ranks, sizes, rmse=0.004)[1]
        assert [level.statistics.count for level in result.levels] == [
            level.statistics.count for level in alone.levels
        ]
        assert (result.estimate.mean, result.quantiles.tolist()) == (
            alone.estimate.mean,
            alone.quantiles.tolist(),
        )


@pytest.mark.parametrize("ranks", [2, 3, 8])
def test_on_a_small_run_every_rank_works(tmp_path, ranks):
    pool, result = run(tmp_path, ranks, [1, 1, 1, 2], rmse=0.004)
    assert any(0 in task.ranks for task in pool.tasks)
    assert utilisation(result) > 0.9


def test_on_a_large_run_groups_work_side_by_side_and_move_on(tmp_path):
    pool, result = run(tmp_path, 129, [1, 1, 2, 16], rmse=0.001)
    assert not any(0 in task.ranks for task in pool.tasks)
    assert {task.level for task in pool.tasks[:20]} == {0, 1, 2, 3}
    assert {task.level for task in pool.tasks if 128 in task.ranks} == {0, 1, 2, 3}
    assert utilisation(result) > 0.9


def test_more_coarse_samples_need_neither_messages_nor_storage_in_proportion(tmp_path, monkeypatch):
    for module in ("mlmcuq.strategies.sampling", "mlmcuq.store.hdf5", "scripts.bench.simulated"):
        monkeypatch.setattr(f"{module}.KEPT_SAMPLES", 2**14)
    pool, result = run(tmp_path, 100, laws=[Law(2e-6, 0.01, 1, 1)], samples=[10**8])
    assert result.levels[0].statistics.count == 10**8
    assert abs(result.estimate.mean[0] - 1) < 4e-4
    assert pool.messages < 10**4
    assert (tmp_path / "simulated.h5").stat().st_size < 10**6


def batches(seconds, samples, costly_calls=True):
    """The sizes that one rank is given, where `seconds` takes a batch's number and size."""
    scheduler, counts = Scheduler(1, 2**24, costly_calls), []
    scheduler.add_level(1, 1e-6, 0.0, 0, {})
    scheduler.aim([samples], [0])
    while tasks := scheduler.deal(0.0):
        scheduler.finished(tasks[0], 0.0, sampling=seconds(len(counts), tasks[0].count))
        counts.append(tasks[0].count)
    return counts


@pytest.mark.parametrize("noise", [0.0, 0.4])
def test_batches_outgrow_the_price_of_a_call(noise):
    for seed in range(20):
        factors = np.random.default_rng(seed).lognormal(0, noise, 10_000)
        assert len(batches(lambda i, count, f=factors: f[i] * (0.1 + 1e-6 * count), 10_000)) < 60
    assert len(batches(lambda _, count: 0.1 + 1e-6 * count, 10_000, costly_calls=False)) == 1250
    assert np.median(batches(lambda _, count: 0.04 + 1e-5 * count, 10**6)) > 15_000
    assert len(batches(lambda _, count: 60 + 1e-6 * count, 800)) < 110


def test_a_slow_model_gets_its_samples_one_by_one_though_its_first_call_is_slower():
    counts = batches(lambda i, count: count + 20 * (i == 0), 200)
    assert (max(counts), counts.count(1) > 170) == (4, True)


@pytest.mark.parametrize(("ranks", "samples"), [(2, [16]), (16, [16]), (4, [128, 32, 8])])
def test_a_slow_model_keeps_all_ranks_busy_from_its_first_sample(tmp_path, ranks, samples):
    """Nothing foretells that it is slow."""
    laws = [Law(4.0**level, 1e-5, 1, 1) for level in range(len(samples))]
    plan = make_plan(tmp_path, levels={"count": len(laws)}, estimator={"samples": samples})
    job, pool = (
        replace(plan.job(ranks, 1e12), costly_calls=True),
        SimulatedPool(Machine(ranks, jitter=0), laws),
    )
    assert utilisation(simulate(plan, job, pool, tmp_path / "simulated.h5")) > 0.85
