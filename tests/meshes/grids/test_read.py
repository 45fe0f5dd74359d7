import contextlib
import gzip
import io
import random

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.read import read_grid

PLAIN = "# perméabilité\n1 2 3\n4 5 6\n"
GRDECL = "-- perméabilité\nPERMX\n1 2 3\n4 5 6 /\n"


@pytest.mark.parametrize("text", [PLAIN, GRDECL, "titre\n1\nperméabilité\n1 2 3 4 5 6"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings(read, text, encoding, newline):
    content = text.replace("\n", newline).encode(encoding)
    for form in (content, gzip.compress(content)):
        assert read(form).values.tolist() == [[[1, 4], [2, 5], [3, 6]]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"# nothing\n", "found 0 values"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cannot be read"),
        (np.ones(6).tobytes(), "binary"),
        (b"PK\x03\x04", "zip archive"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
)
def test_files_that_hold_no_grid(refusal, content, cause):
    assert cause in refusal(content)


def test_a_folder_and_a_misspelt_name(tmp_path):
    (tmp_path / "perm.dat").touch()
    with pytest.raises(InputError, match="folder"):
        read_grid(tmp_path, GridFile(file="k"))
    with pytest.raises(InputError, match=r"Did you mean 'perm\.dat'"):
        read_grid(tmp_path / "prem.dat", GridFile(file="k"))


@pytest.mark.filterwarnings("ignore:.*created on Python 2")
def test_damaged_files_give_a_valid_grid_or_an_input_error(read):
    array = io.BytesIO()
    np.save(array, np.ones((2, 3)))
    edits = (
        "BOX\n1 2 1 2 1 1 /\nEQUALS\nACTNUM 0 /\n/\nENDBOX\nCOPY\nPERMX PERMY 6* /\n/\nTITLE\nA\nPORO\n6*1 /"
    )
    texts = [PLAIN, "1,5;2;3\n4;5;6", "t\n2 3 2 1\nkx\nky\n12*1", "DIMENS\n3 2 1 /\n" + GRDECL + edits]
    generator = random.Random(1)
    for sample in [array.getvalue(), *map(str.encode, texts)] * 300:
        start = generator.randrange(len(sample))
        end = start + generator.choice([0, 1, 1, 4, 999])
        with contextlib.suppress(InputError):
            grid = read(sample[:start] + bytes([generator.choice(b"-*/,;'\" \n09ex")]) + sample[end:])
            assert grid.values.shape[1:] in ((3, 2), (3, 2, 1))
            assert np.all((grid.values >= 0) & np.isfinite(grid.values))


@pytest.mark.parametrize(
    ("name", "cells", "second", "largest"),
    [
        ("PERM_SPE10MODEL1.INC", (100, 20), 84.4631, 998.9154),
        ("spe10_model2_perm.dat.gz", (60, 220, 85), 28.5927, 20000),
    ],
)
def test_spe10(request, name, cells, second, largest):
    path = request.config.rootpath.parent / "shared" / "data" / "permeability" / name
    if not path.exists():
        pytest.skip("the SPE10 data are absent")
    grid = read_grid(path, GridFile(file=name, cells=cells))
    assert (grid.values.shape, grid.notes) == ((3, *cells), ())
    assert (grid.values[0, 1].flat[0], grid.values.max()) == (second, largest)


PLACED = [
    "x,y,unit,k\n1,1,a,5\n3,1,b,6\n1,3,c,7\n3,3,d,8\n",
    "i j k perm\n1 1 1 5\n2 1 1 6\n1 1 2 7\n2 1 2 8\n",
    "# x depth kx kz\n1 0.5 5 1\n3 0.5 6 1\n1 2.5 7 1\n3 2.5 8 1\n",
    "1 1 5\n3 1 6\n1 3 7\n3 3 8\n",
    "t 2x2\n1 2 2 1 1 1 1 2 2 2\nk\n4*1\n",
    "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 2\nnodata_value 9\n1 2\n3 9\n",
    "DIMENS\n2 1 2 /\nDX\n4*2 /\nDY\n4*1 /\nDZ\n2*1 2*3 /\nTOPS\n2*0 /\nMAPAXES\n0 1 0 0 1 0 /\nPERMX\n4*1 /",
    "SPECGRID\n1 1 1 /\nCOORD\n5*0 1 4 0 0 4 0 1 0 4 0 0 4 1 4 4 0 4 4 1 /\nZCORN\n4*0 4*1 /\nPERMX\n1 /",
]


@pytest.mark.parametrize("text", PLACED, ids=range(len(PLACED)))
def test_damaged_files_cover_the_mesh_or_give_an_input_error(lay, text):
    lay(text, (0, 0), (4, 4))
    generator = random.Random(2)
    for _ in range(100):
        start = generator.randrange(len(text))
        damaged = (
            text[:start]
            + generator.choice("-*/,;' \n0019ex")
            + text[start + generator.choice([0, 1, 1, 4]) :]
        )
        keys = generator.choice([{}, {"cells": [2, 2]}, {"uniform": True}, {"z": "down"}, {"layer": 1}])
        with contextlib.suppress(InputError):
            grid, _ = lay(damaged, (0, 0), (4, 4), **keys)
            assert grid.values.shape[1:] == tuple(len(ticks) - 1 for ticks in grid.ticks)
            assert all(ticks[0] <= 0 and ticks[-1] >= 4 and np.diff(ticks).min() > 0 for ticks in grid.ticks)
