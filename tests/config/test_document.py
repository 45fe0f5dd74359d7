import codecs
import json

import pytest

from mlmcuq.config.document import read_document
from mlmcuq.config.errors import InputError
from mlmcuq.methods.user_models.section import Umbridge

TEXT = "# m³ a day\nseed: 1\nestimator:\n  rmse: 1e-3\n"


def read(tmp_path, raw):
    (tmp_path / "c.yaml").write_bytes(raw if isinstance(raw, bytes) else raw.encode())
    return read_document(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    "raw",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(": ", ":\t").replace("1\n", "1\t\n"),
        TEXT.replace(" ", "\u00a0").replace("-", "\u2212"),
    ],
)
def test_every_way_of_saving_gives_the_same_data_and_lines(tmp_path, raw):
    document = read(tmp_path, raw)
    assert document.data == {"seed": "1", "estimator": {"rmse": "1e-3"}}
    assert document.lines["estimator", "rmse"] == 4


def test_names_stay_as_typed(tmp_path):
    assert read(tmp_path, "no: 007\n1.50: on\nnull: ~").data == {"no": "007", "1.50": "on", "null": None}


def test_a_merged_map_yields_to_own_keys(tmp_path):
    assert read(tmp_path, "a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}").data["b"] == {"x": "1", "y": "3"}


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        ("a:\n  b: 1\n  b: 2", "line 3: a.b: given twice, first on line 2"),
        ("a:\n\tb: 1", "line 2: not valid YAML: a tab"),
        ("a: {b: 1\nc: 2", "line 2: not valid YAML.*from line 1"),
        ("", "is empty"),
        ("- 1", "not a map"),
        ("a: 1\nb: grès".encode("cp1252"), "line 2: b: .*not UTF-8"),
        ("a: !!python/object:os.system x", "line 1: a: the tag"),
        ("a: &a [*a]", "without end"),
        ("a: 1\n---\nb: 2", "line 2: not valid YAML"),
        ("a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)), "expands to"),
        (b"\x89HDF\r\n", "a result file"),
        (b"abc\x01\x02", "not a text file"),
    ],
)
def test_bad_yaml_is_refused_with_its_place(tmp_path, raw, message):
    with pytest.raises(InputError, match=f"c.yaml.*{message}"):
        read(tmp_path, raw)


@pytest.mark.parametrize("escape", [r"\UFFFFFFFF", r"\U00110000", r"\ud800"])
def test_an_escape_that_names_no_character(tmp_path, escape):
    with pytest.raises(InputError, match=r"line 2: not valid YAML: .* escape names no character"):
        read(tmp_path, f'seed: 1\noutput: "{escape}"\n')


def test_escapes_of_characters_are_read(tmp_path):
    assert read(tmp_path, r'name: "\u03ba \U0001F4A7 \ud83d\udca7"').data == {"name": "κ 💧 💧"}


def test_quoted_options_stay_text(tmp_path):
    text = """model:
      kind: umbridge
      url: http://localhost:4242
      options: {a: "1.10", b: 1.10, c: ['7', 7, "true", true], d: !!str 2}
      by_level: {mesh: ["1.10", 1.20]}
    """
    sent = Umbridge.model_validate(read(tmp_path, text).data["model"]).config_on
    assert (
        json.dumps(sent(0))
        == '{"a": "1.10", "b": 1.1, "c": ["7", 7, "true", true], "d": "2", "mesh": "1.10"}'
    )
    assert sent(1)["mesh"] == 1.2
