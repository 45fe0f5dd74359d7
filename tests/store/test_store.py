import h5py
import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.estimators.moments import Statistics
from mlmcuq.store import hdf5, journal
from mlmcuq.store.result import Batch, LevelResult, summarised
from mlmcuq.study.output import check_output, open_store
from tests.support import FLOW_CELL, ROOT, distorted, make_plan, mesh_section

SAMPLES = np.random.default_rng(0).normal(size=(24, 1))


def batch(first):
    return Batch(0, first, SAMPLES[first : first + 8], np.zeros((8, 1)), np.full(5, 0.8))


def reopen(folder, overwrite=False, **sections):
    plan = make_plan(folder, **sections)
    check_output(plan, folder / "r.h5", overwrite)
    return open_store(plan, folder / "r.h5", overwrite, plan.names)


def started(folder, **sections):
    """A store with one batch in its snapshot."""
    store = reopen(folder, **sections)
    store.add_level(LevelResult(1, 1, 1, Statistics.empty(1), target=24))
    store.add(batch(0))
    store.save()
    return store


def resumed(folder, target=24):
    store = reopen(folder)
    store.aim([target])
    return store


def test_a_batch_that_waits_outlives_a_snapshot_and_a_crash(tmp_path):
    store = started(tmp_path)
    store.add(batch(16))
    store.save()
    store.close()
    store = resumed(tmp_path)
    assert (store.counts, store.waiting(0)) == ([8], {16: 24})
    store.add(batch(8))
    store.save()
    assert np.array_equal(next(hdf5.read_samples(tmp_path / "r.h5")).fine, SAMPLES)


def test_samples_past_the_target_do_not_count_yet(tmp_path):
    store = started(tmp_path)
    store.aim([16])
    store.add(batch(16))
    store.add(batch(8))
    assert store.counts == [16]
    store.aim([24])
    assert store.counts == [24]


def test_what_follows_a_torn_record_is_not_hidden_by_it(tmp_path):
    store = started(tmp_path)
    store.add(batch(8))
    store.close()
    path = tmp_path / "r.h5.journal"
    path.write_bytes(path.read_bytes()[:-5])
    store = resumed(tmp_path)
    store.add(batch(8))
    store.close()
    assert resumed(tmp_path).counts == [16]


def test_the_lock_holds_across_a_snapshot(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "PATIENCE", 0)
    store = started(tmp_path)
    store.add(batch(16))
    store.save()
    with pytest.raises(InputError, match="another run is writing"):
        reopen(tmp_path)


def test_past_the_kept_samples_only_moments_are_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "KEPT_SAMPLES", 8)
    store = started(tmp_path)
    store.add(summarised([batch(8), batch(16)]))
    store.close()
    for _ in range(2):  # from the journal, and then from the snapshot
        store = resumed(tmp_path)
        store.save()
        store.close()
        level = hdf5.read(tmp_path / "r.h5").levels[0]
        assert (level.statistics.count, level.seconds_per_sample) == (24, pytest.approx(0.5))
        assert level.statistics.fine.variance == pytest.approx(SAMPLES.var(ddof=1))
    assert [len(kept.fine) for kept in hdf5.read_samples(tmp_path / "r.h5")] == [8]


def test_samples_count_only_when_all_before_them_are_there(tmp_path):
    store = started(tmp_path)
    store.add(batch(16))
    assert store.counts == [8]
    store.add(batch(8))
    store.save()
    store.close()
    with h5py.File(tmp_path / "r.h5") as file:
        assert np.array_equal(file["levels/0/fine"], SAMPLES)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.yaml", "r.h5"]


@pytest.mark.parametrize(
    ("damage", "kept"),
    [
        (lambda data: data, 24),
        (lambda data: data[:-5], 16),
        (lambda data: data[:-5] + b"xxxxx", 16),
        (lambda data: data + bytes(99), 24),
    ],
    ids=["whole", "cut short", "garbled", "padded with zeros"],
)
def test_the_journal_restores_what_a_crash_left(tmp_path, damage, kept):
    store = started(tmp_path)
    store.add(batch(8))
    store.add(batch(16))
    store.close()
    path = tmp_path / "r.h5.journal"
    path.write_bytes(damage(path.read_bytes()))
    store = resumed(tmp_path)
    store.save()
    level = hdf5.read(tmp_path / "r.h5").levels[0]
    assert (level.statistics.count, level.seconds_per_sample) == (kept, pytest.approx(0.5))
    assert level.statistics.fine.mean == pytest.approx(SAMPLES[:kept].mean())


def test_batches_in_both_files_count_once_and_another_runs_not_at_all(tmp_path):
    store = started(tmp_path)
    store.add(batch(8))
    records = (tmp_path / "r.h5.journal").read_bytes()
    store.save()
    store.close()
    (tmp_path / "r.h5.journal").write_bytes(records)
    store = resumed(tmp_path)
    assert store.counts == [16]
    store.close()
    (tmp_path / "r.h5").unlink()
    store = reopen(tmp_path, seed=2)
    store.add_level(LevelResult(1, 1, 1, Statistics.empty(1), target=16))
    store.add(Batch(0, 0, np.ones((16, 1)), np.ones((16, 1))))
    store.save()
    assert (next(hdf5.read_samples(tmp_path / "r.h5")).fine == 1).all()


def test_a_failed_snapshot_leaves_the_last_one_and_the_journal(tmp_path, monkeypatch):
    store = started(tmp_path)
    store.add(batch(8))
    with monkeypatch.context() as patch:
        patch.setattr(hdf5, "_write_summary", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            store.save()
    store.close()
    assert resumed(tmp_path).counts == [16]


def test_two_runs_on_one_output_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "PATIENCE", 0)
    store = started(tmp_path)
    with pytest.raises(InputError, match="another run is writing"):
        reopen(tmp_path, overwrite=True)
    store.close()


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"sampler": FLOW_CELL["sampler"] | {"variance": 2}}, "sampler.variance was 1.0 and is now 2.0"),
        ({"model": FLOW_CELL["model"] | {"source": 1}}, "model.source was not given"),
    ],
)
def test_a_different_config_needs_overwrite(tmp_path, sections, message):
    started(tmp_path).close()
    before = (tmp_path / "r.h5").read_bytes()
    with pytest.raises(InputError, match=f"{message}.*--overwrite"):
        reopen(tmp_path, **sections)
    assert reopen(tmp_path, overwrite=True, **sections).counts == []
    assert (tmp_path / "r.h5").read_bytes() == before


def test_tolerance_and_highest_level_may_change(tmp_path):
    started(tmp_path).close()
    assert reopen(tmp_path, estimator={"relative_rmse": 1e-3}, levels={"max": 9}).counts == [8]


def test_a_mesh_is_known_by_its_content(tmp_path):
    started(tmp_path, mesh=mesh_section(tmp_path, distorted("triangle"))).close()
    (tmp_path / "mesh.vtu").rename(tmp_path / "moved.vtu")
    reopen(tmp_path, mesh={"file": "moved.vtu"}).close()
    with pytest.raises(InputError, match=r"mesh\.file was SHA-256"):
        reopen(tmp_path, mesh=mesh_section(tmp_path, distorted("triangle", 4)))


def test_other_files_are_never_taken_for_results(tmp_path):
    (tmp_path / "r.h5").write_text("a thesis")
    with pytest.raises(InputError, match=r"not a result.*--overwrite"):
        reopen(tmp_path)
    with pytest.raises(InputError, match="would replace an input"):
        check_output(make_plan(tmp_path), tmp_path / "case.yaml", overwrite=True)


def test_a_newer_format_is_refused(tmp_path):
    started(tmp_path).close()
    with h5py.File(tmp_path / "r.h5", "r+") as file:
        file.attrs["format_version"] = hdf5.FORMAT_VERSION + 1
    with pytest.raises(InputError, match="needs a newer mlmcuq"):
        hdf5.read(tmp_path / "r.h5")


def test_the_manual_names_every_part_of_the_file(tmp_path):
    started(tmp_path).close()
    names = set()
    with h5py.File(tmp_path / "r.h5") as file:
        file.visititems(lambda path, item: names.update([path.split("/")[-1], *item.attrs, *file.attrs]))
    manual = (ROOT / "docs/reference/results.md").read_text()
    assert [name for name in names - {"0"} if name not in manual] == []
