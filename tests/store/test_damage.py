"""Samples that change on the disk, disks that fill, and file systems with no locks."""

import errno
import fcntl
import resource
import shutil
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.store import hdf5, journal
from mlmcuq.store.files import WriteError, writing_result
from mlmcuq.store.shield import Shield
from mlmcuq.store.store import earlier_result
from tests.store.test_store import batch, reopen, resumed, started
from tests.support import ROOT


def zero(path, name):
    """Zeros over an array's first number, as a crash of the file system leaves them."""
    with h5py.File(path) as file:
        offset = file[name].id.get_offset()
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(bytes(8))


@contextmanager
def room(size):
    """Writes fail beyond so many bytes of a file."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("name", ["levels/0/fine", "levels/0/moments/correction"])
def test_zeros_in_a_snapshot_refuse_a_resume(tmp_path, name):
    started(tmp_path).close()
    zero(tmp_path / "r.h5", name)
    with pytest.raises(InputError, match=f"{name} fails its checksum"):
        reopen(tmp_path)


def test_zeros_that_come_during_a_run_do_not_reach_the_next_snapshot(tmp_path):
    store = started(tmp_path)
    zero(tmp_path / "r.h5", "levels/0/fine")
    with pytest.raises(InputError, match="fails its checksum"):
        store.save()


def test_zeros_in_the_chains_are_refused(tmp_path):
    store = started(tmp_path)
    store.close()
    store.result.inference = {"draws": 0}
    hdf5.write_chains(tmp_path / "r.h5", store.result, {"state": [{"normals": np.ones((8, 3)), "steps": 4}]})
    assert hdf5.read_chains(tmp_path / "r.h5")["state"][0]["steps"] == 4
    zero(tmp_path / "r.h5", "chains/state/0/normals")
    with pytest.raises(InputError, match="normals fails its checksum"):
        hdf5.read_chains(tmp_path / "r.h5")


def test_a_file_with_no_checksums_is_checked_against_its_moments(tmp_path):
    path = Path(shutil.copy(ROOT / "tests/report/format-1.h5", tmp_path))
    identity = hdf5.read(path).provenance.identity
    assert len(earlier_result(path, identity).levels) == 3
    zero(path, "levels/1/coarse")
    with pytest.raises(InputError, match="levels/1/coarse do not have the mean"):
        earlier_result(path, identity)


def test_zeros_in_the_journal_cost_its_samples_and_no_more(tmp_path):
    store = started(tmp_path)
    store.add(batch(8))
    with (tmp_path / "r.h5.journal").open("r+b") as file:
        file.seek(journal.FRAME.size + journal.HEAD.size)
        file.write(bytes(8))
    with pytest.raises(WriteError, match="journal has lost samples"):
        store.save()
    store.close()
    assert resumed(tmp_path).counts == [8]


def test_wherever_the_disk_fills_the_last_snapshot_is_kept(tmp_path):
    store = started(tmp_path)
    store.add(batch(8))
    before = (tmp_path / "r.h5").read_bytes()
    for size in range(0, len(before), len(before) // 7):
        with pytest.raises(WriteError, match="on the disk at /"), room(size):
            store.save()
        assert (tmp_path / "r.h5").read_bytes() == before
    store.close()
    assert not list(tmp_path.glob("*.partial"))
    assert resumed(tmp_path).counts == [16]


def test_hdf5_does_not_meet_the_error(tmp_path):
    values, seen = np.arange(50_000.0), []

    def write():
        with Shield(tmp_path / "file.h5") as stream:
            with h5py.File(stream, "w") as file:
                file["values"] = values
            with h5py.File(stream, "r") as file:
                seen.append(file["values"][()])

    with pytest.raises(OSError, match="too large"), room(100_000):
        write()
    assert np.array_equal(seen, [values])


def test_a_full_disk_is_named():
    with pytest.raises(WriteError, match="the disk at /proc is full"), writing_result(Path("/proc/a/r.h5")):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("number", [524, errno.ENOLCK, errno.EINVAL])
def test_a_file_system_with_no_locks_is_not_taken_for_another_run(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    store = started(tmp_path)
    store.add(batch(16))
    store.save()
    store.close()
    assert resumed(tmp_path).waiting(0) == {16: 24}
