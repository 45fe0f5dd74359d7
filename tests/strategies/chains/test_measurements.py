import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.strategies.chains.measurements import read_measurements


def read(folder, text, encoding="utf-8", decimal=None):
    (folder / "wells.csv").write_bytes(text.encode(encoding))
    return read_measurements(folder / "wells.csv", "xy", decimal)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "x,y,value\n0.25,0.5,1200.5\n0.75,1,-0.002\n",
        "Brunnen März;;\r\n;;\r\nX;Y;Value\r\n0,25;0,5;1.200,5\r\n\r\n0,75;1;-2,0E-03\r\n;;\r\n",
        'sep=,\nWell,Head (m), y [m] ,x\n#1,"1,200.5",.5,0.25\n# a remark\n"b, c",-2e-3,1,0.75',
        'x,y,pressure,\r"0,25","0,5","1 200,5",\r"0,75",1,"-0,002",\r',
        "x\ty\tz\tVALUE\n0.25\t0.5\t\t1200.5\n0.75\t1\t7\t-0.002\n",
        "well;x;y;head\n;[m];[m];mH2O\na;0,25;0,5;1200,5\nb;0,75;1;-0,002\n",
        "Northing (m),Easting (m),Elevation,Head\n0.5,0.25,31,1200.5\n1,0.75,32,-0.002\n",
        "Easting,x,y,Northing,head\n9,0.25,0.5,9,1200.5\n9,0.75,1,9,-0.002\n",
        "# x y value\n0.25 0.5 1200.5\n0.75 1 -0.002\n",
        "x (m) y (m) head [m]\n0.25 0.5 1200.5\n0.75 1 -0.002\n",
        "x   y   value\n0.25  0.5  1200.5\n0.75  1  -0.002\n",
    ],
)
def test_every_spelling_gives_the_same_numbers(tmp_path, text, encoding):
    found = [(*well.point, well.value, well.noise_sd) for well in read(tmp_path, text, encoding)]
    assert found == [(0.25, 0.5, 1200.5, None), (0.75, 1, -0.002, None)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Title\n\nx;y;value\n0,1;0,2;3\n0,1;0,2;\n", "row 5: value is missing"),
        ("well,x,y,value\na,,,\nb,1,2,3\n", "row 2: x is missing"),
        ("well,x,y,value\na,1,2,3\nTotal,1,2,3\n", "row 3: 'Total' marks a summary"),
        ("x,y,value\n0.1,0.2\n", "row 2: value is missing"),
        ("x,y,value\n#N/A,0.2,1\n", "row 2: x is missing"),
        ("x,y,value\n0.1,0.2,dry\n", "row 2: value is 'dry'"),
        ("x,y,value\n0.1,0.2,1e999\n", "row 2: value is '1e999'"),
        ("x,y,value\n0,1,0,2,3\n", "row 2: has more cells"),
        ("x;y;value\n0,1;0.2;3\n", "row 2: y is '0.2'"),
        ("x;y;value\n1;2;1,234\n", "row 2: '1,234' may have decimals or thousands"),
        ("x,y,value,sd\n1,2,3,0\n", "row 2: noise_sd must be positive"),
        ("x,y,head,pressure\n1,2,3,4\n", "row 1: 'head' and 'pressure' both"),
        ("x,y,depth\n1,2,3\n", "row 1: no column is named value"),
        ("1,2,3\n", "no row names the columns"),
        ("x,y,value\n", "no observations"),
    ],
)
def test_a_fault_is_refused_with_its_row(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"wells.csv.*{cause}"):
        read(tmp_path, text)


def test_the_decimal_mark_can_be_given(tmp_path):
    values = [read(tmp_path, "x;y;value\n1;2;1,234\n", decimal=mark)[0].value for mark in ("comma", "point")]
    assert values == [1.234, 1234]


def test_a_column_may_name_the_wells(tmp_path):
    assert [well.name for well in read(tmp_path, "x,y,Well ID,head\n0,1,OW 4,3\n0,1,,3\n")] == ["OW 4", ""]
    assert not read(tmp_path, "x,y,well depth,,head\n0,1,12,a,3\n")[0].name
