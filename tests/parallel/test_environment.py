import os

import pytest

from mlmcuq.parallel import environment


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, "no"),
        ({"UCX_MEM_EVENTS": "yes"}, "yes"),
        ({"SLURM_JOB_ID": "7"}, None),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, None),
    ],
)
def test_ucx_keeps_its_memory_hooks_wherever_a_network_may_be_used(monkeypatch, given, expected):
    monkeypatch.setattr(os, "environ", dict(given))
    monkeypatch.setattr(environment, "_user_variables", lambda: given)
    environment.prepare()
    assert os.environ.get("UCX_MEM_EVENTS") == expected
