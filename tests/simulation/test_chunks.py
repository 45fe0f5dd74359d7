import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mlmcuq.arrays import LANES
from mlmcuq.simulation.chunks import chunks


@given(st.integers(0, 40), st.integers(1, 70), st.integers(1, 4))
def test_chunks_put_each_sample_in_its_place_and_solve_no_block_in_vain(first, count, at_once):
    found = np.full(count, -1)
    for chunk in chunks(first, count, at_once):
        samples = LANES * chunk.block + np.arange(LANES * chunk.blocks)
        assert (found[chunk.places] == -1).all()
        assert len(set(samples[chunk.wanted] // LANES)) == chunk.blocks <= at_once
        found[chunk.places] = samples[chunk.wanted]
    assert found.tolist() == list(range(first, first + count))
