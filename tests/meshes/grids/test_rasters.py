"""ESRI ASCII, which we read, and GeoTIFF and Surfer, which GDAL does. GDAL also writes all three here."""

import gzip
import sys

import numpy as np
import pytest

from mlmcuq.config.errors import InputError

HEADER = "ncols 3\nnrows 2\nxllcorner 402000\nyllcorner 5710000\ncellsize 10\nNODATA_value -9999\n"
ROWS = "4 5 6.5\n1 2 3\n"
FIELD = [[[1, 4], [2, 5], [3, 6.5]]]
LOW, HIGH = (402000, 5710000), (402030, 5710020)
NORTH_UP = (10, 0, 402000, 0, -10, 5710020)
pytestmark = pytest.mark.filterwarnings("ignore:Dataset has no geotransform", "ignore:The given matrix")


@pytest.fixture
def write(tmp_path):
    rasterio = pytest.importorskip("rasterio")

    def write(bands, transform=NORTH_UP, driver="GTiff", dtype="float32", options=None, **attributes):
        bands = np.array(bands, dtype=dtype, ndmin=3)
        count, height, width = bands.shape
        transform = transform and rasterio.Affine(*transform)
        with rasterio.open(
            tmp_path / "k.tif", "w", driver, width, height, count, None, transform, dtype, **options or {}
        ) as raster:
            raster.write(bands)
            for name, value in attributes.items():
                setattr(raster, name, value)

    return write


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ROWS,
        (HEADER + ROWS).upper().replace("\n", "\r\n"),
        HEADER.replace("corner 402000", "center 402005").replace("corner 5710000", "center 5710005") + ROWS,
        HEADER.replace("cellsize 10", "dx 10\ndy 10.0") + ROWS.replace("\n", " "),
        HEADER.replace("10\n", "10,0\n") + ROWS.replace(".", ","),
        HEADER.replace("NODATA_value -9999\n", "") + ROWS,
    ],
)
def test_esri_ascii_lists_the_north_first(lay, text):
    grid, notes = lay(text, LOW, HIGH)
    assert grid.values.tolist() == FIELD
    assert [ticks.tolist() for ticks in grid.ticks] == [
        [402000, 402010, 402020, 402030],
        [5710000, 5710010, 5710020],
    ]
    assert notes == "" or "," in text


@pytest.mark.parametrize(
    ("driver", "options"),
    [("AAIGrid", {}), ("GTiff", {"compress": "lzw", "tiled": True}), ("GSAG", {}), ("GS7BG", {})],
)
def test_a_mesh_takes_its_part_of_a_large_raster(lay, write, driver, options):
    x, y = np.meshgrid(np.arange(40) * 20 + 10, 300 - np.arange(30) * 10 - 5)
    write(1000 * x + y, (20, 0, 7000, 0, -10, 9300), driver, options=options)
    grid, notes = lay(None, (7130, 9050), (7300, 9125), name="k.tif")
    x, y = np.meshgrid(*((ticks[1:] + ticks[:-1]) / 2 for ticks in grid.ticks), indexing="ij")
    assert (grid.values.shape, notes) == ((1, 9, 8), "")
    np.testing.assert_allclose(grid.values[0], 1000 * (x - 7000) + y - 9000)


def test_declared_no_data_is_inactive_and_noted_only_under_the_mesh(lay):
    text = HEADER + ROWS.replace("4", "-9999")
    grid, notes = lay(text, LOW, HIGH)
    assert grid.values[0, 0].tolist() == [1, 0]
    assert "no data in 1 of the cells that the mesh reaches, first at (402005, 5710015)" in notes
    assert lay(text, LOW, HIGH, no_data="blank")[1] == lay(text, (402010, 5710000), HIGH)[1] == ""


def test_a_map_holds_at_every_depth(lay):
    assert lay(HEADER + ROWS, (*LOW, 0), (*HIGH, 5))[0].values[..., 0].tolist() == FIELD


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (HEADER + ROWS, {"cells": [2, 3]}, "grid is 3 × 2 × 1, but `cells` is 2 × 3"),
        (HEADER + ROWS[:-3], {}, "found 5 values"),
        (HEADER.replace("cellsize 10\n", "") + ROWS, {}, "no cellsize"),
        (HEADER + ROWS.replace("2", "1e30"), {}, r"line 8, cell \(2, 2\): 1e\+30 looks like a no-data mark"),
        (HEADER.replace("402000", "0") + ROWS, {}, "x = 0 to 30, but the mesh from x = 402000 to 402030"),
        (HEADER + ROWS, {"y": "up"}, "from high to low along y"),
    ],
)
def test_refusals(lay, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        lay(text, LOW, HIGH, **keys)


def test_geotiff_with_a_scale_no_data_and_south_first(lay, write, tmp_path):
    write([[2, 4, 6], [8, 10, -1]], (10, 0, 402000, 0, 10, 5710000), dtype="int16", nodata=-1, scales=[0.5])
    assert lay(None, LOW, HIGH, name="k.tif")[0].values.tolist() == [[[1, 4], [2, 5], [3, 0]]]
    assert lay(gzip.compress((tmp_path / "k.tif").read_bytes()), LOW, HIGH)[0].values[0, 2].tolist() == [3, 0]


def test_a_world_file_places_a_plain_tiff_and_is_an_input(lay, write, tmp_path):
    write([[4, 5, 6.5], [1, 2, 3]], None)
    with pytest.raises(InputError, match=r"no coordinates.*uniform: true"):
        lay(None, LOW, HIGH, name="k.tif")
    assert lay(None, LOW, HIGH, name="k.tif", uniform=True)[0].values.tolist() == FIELD
    (tmp_path / "k.tfw").write_text("10\n0\n0\n-10\n402005\n5710015\n")
    grid, _ = lay(None, LOW, HIGH, name="k.tif")
    assert (grid.values.tolist(), grid.companions) == (FIELD, (tmp_path / "k.tfw",))


def test_a_band_must_be_chosen(lay, write):
    write([[[-1] * 3] * 2, [[4, 5, 6.5], [1, 2, 3]]])
    with pytest.raises(InputError, match=r"2 bands.*`layer`"):
        lay(None, LOW, HIGH, name="k.tif")
    assert lay(None, LOW, HIGH, name="k.tif", layer=2)[0].values.tolist() == FIELD


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"transform": (8, 6, 401000, 6, -8, 5710020)}, "turned by 36.9°"),
        ({"descriptions": ["log10 K"]}, "band 'log10 K' is headed as a logarithm"),
        ({"bands": np.ones((3, 2, 3)), "dtype": "uint8"}, "coloured picture"),
    ],
)
def test_geotiffs_that_would_mislead(lay, write, arguments, cause):
    write(**{"bands": np.ones((2, 3))} | arguments)
    with pytest.raises(InputError, match=cause):
        lay(None, LOW, HIGH, name="k.tif")


def test_without_rasterio_the_command_to_install_it_is_named(lay, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match="-m pip install rasterio"):
        lay(b"II*\0", LOW, HIGH)
    assert lay(HEADER + ROWS, LOW, HIGH)[0].values.tolist() == FIELD
