import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids import read_grid


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes from a file whose name says nothing of its format."""

    def read(content, cells=(3, 2)):
        path = tmp_path / "field"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_grid(path, cells)

    return read


@pytest.fixture
def refusal(read, tmp_path):
    def refusal(content, cells=(3, 2)):
        with pytest.raises(InputError) as caught:
            read(content, cells)
        name, _, cause = caught.value.cause.partition(": ")
        assert (name, caught.value.key) == (str(tmp_path / "field"), ())
        return cause

    return refusal
