"""Control groups, laid out as Slurm and Docker leave them."""

import os
from types import SimpleNamespace

import psutil
import pytest

from mlmcuq.parallel import machine

GB, NONE = 2**30, 9223372036854771712
JOB = "slurm/uid_5/job_7"
V1 = f"9:cpu,cpuacct:/{JOB}/step_0\n4:memory:/{JOB}/step_0\n1:name=systemd:/other\n0::/other\n"


def version_1(group, memory, quota):
    return {
        f"memory/{group}/memory.limit_in_bytes": memory,
        f"cpu,cpuacct/{group}/cpu.cfs_quota_us": quota,
        f"cpu,cpuacct/{group}/cpu.cfs_period_us": 100000,
    }


@pytest.mark.parametrize(
    ("membership", "files", "gigabytes", "cores"),
    [
        pytest.param(V1, version_1(f"{JOB}/step_0", 4 * GB, 250000), 2, 3, id="v1"),
        pytest.param(
            V1, version_1(f"{JOB}/step_0", NONE, -1) | version_1(JOB, 6 * GB, 400000), 3, 4, id="v1, above"
        ),
        pytest.param(V1, version_1(".", 2 * GB, 50000), 1, 1, id="v1 in a container"),
        pytest.param(
            V1, version_1(JOB, NONE, -1) | version_1("other", GB, 100000), 32, 16, id="v1, another's limit"
        ),
        pytest.param(
            "0::/job/step\n",
            {"job/memory.max": 8 * GB, "job/step/memory.max": "max", "job/step/cpu.max": "200000 100000"}
            | {"job/cpu.max": "max 100000"},
            *(4, 2),
            id="v2",
        ),
        pytest.param("", {}, 32, 16, id="none"),
    ],
)
def test_limits(tmp_path, monkeypatch, membership, files, gigabytes, cores):
    for name, value in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(value))
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    assert (machine.memory_per_rank(2), machine.cores()) == (gigabytes * GB, cores)
