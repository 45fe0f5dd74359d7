"""On format-1.h5, a result of format version 1 that every release must open whole."""

import csv
import io
import json
import shutil
import subprocess
import sys
import unicodedata
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from mlmcuq.cli import mlmc
from mlmcuq.config.errors import InputError
from mlmcuq.report import latex, tables, terminal
from mlmcuq.report.document import Table, to_error
from mlmcuq.report.summary import summarise
from mlmcuq.store import hdf5
from tests import support
from tests.store.test_store import started

RESULT = Path(__file__).with_name("format-1.h5")
AWKWARD = r"=[red]a_&%\b"


def report(*arguments):
    return CliRunner().invoke(mlmc, ["report", *map(str, arguments)], catch_exceptions=False).stdout


def test_json_follows_from_the_stored_samples():
    found = json.loads(report(RESULT, "--format", "json"))
    with h5py.File(RESULT) as file:
        fine, coarse = ([file[f"levels/{i}/{half}"][:, 0] for i in range(3)] for half in ("fine", "coarse"))
    corrections = [a - b for a, b in zip(fine, coarse, strict=True)]
    outflow = found["quantities"]["outflow"]
    assert (found["status"], [level["samples"] for level in found["levels"]]) == ("finished", [200, 50, 20])
    assert outflow["mean"] == pytest.approx(sum(map(np.mean, corrections)))
    assert outflow["standard_error"] ** 2 == pytest.approx(sum(c.var(ddof=1) / len(c) for c in corrections))
    assert outflow["rmse"] == pytest.approx(np.hypot(outflow["standard_error"], outflow["bias"]))
    assert outflow["rates"]["beta"] == pytest.approx(
        np.log2(corrections[1].var(ddof=1) / corrections[2].var(ddof=1))
    )
    assert list(outflow["quantiles"]) == ["5%", "50%", "95%"]
    assert found["levels"][1]["quantities"]["outflow"]["variance"] == pytest.approx(fine[1].var(ddof=1))
    assert found["levels"][0]["quantities"]["outflow"]["consistency"] is None
    assert set(found["seconds"]) == {"total", "setup", "sampling"}


def test_the_table_fits_80_columns_and_names_stay_text(monkeypatch):
    monkeypatch.chdir(RESULT.parent)
    text = report(RESULT.name)
    assert max(map(len, text.splitlines())) <= 80
    assert f"{AWKWARD} by level" in text


def test_csv_has_numbers_in_full_and_no_formulas():
    rows = list(csv.DictReader(io.StringIO(report(RESULT, "--format", "csv"))))
    assert [(row["quantity"], row["level"]) for row in rows[3:5]] == [
        ("outflow", "2"),
        (f"'{AWKWARD}", "all"),
    ]
    assert (
        float(rows[4]["mean"])
        == json.loads(report(RESULT, "--format", "json"))["quantities"][AWKWARD]["mean"]
        < 0
    )


def test_latex_is_escaped():
    text = report(RESULT, "--format", "latex")
    assert r"={[}red{]}a\_\&\%\textbackslash{}b & $-" in text
    assert not set(text) & set("αβγκ±×")  # pdfLaTeX would stop at these


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("χ² ≤ Λ₁ λ", r"$\chi$$^2$ $\leq$ $\Lambda$$_1$ $\lambda$"),
        (r"$\input{x}$", r"\$\textbackslash{}input\{x\}\$"),
        ("a--b!`", "a-{}-b!{}`"),
    ],
)
def test_latex_prints_a_name_as_it_is(name, text):
    assert latex.render([Table(name, [name], [[name]])]).count(text) == 3


def test_csv_has_a_row_for_each_probability_asked_for():
    event = ["--exceed", f"{AWKWARD} > -1"]
    *_, row = csv.DictReader(io.StringIO(report(RESULT, "--format", "csv", *event)))
    law = json.loads(report(RESULT, "--format", "json", *event))["quantities"][AWKWARD]["distribution"]
    assert (row["quantity"], row["level"]) == (f"'{AWKWARD}", "distribution")
    assert row["statistic"] == f"P({AWKWARD} > -1)"
    assert float(row["value"]) == law["exceedance"][0]["probability"]


def test_columns_that_do_not_fit_go_on_below():
    heads = [f"results/run-{index}.h5" for index in range(9)]
    text = terminal.render([Table("Runs", ["", *heads], [["mean", *map(str, range(9))]])])
    assert max(map(len, text.splitlines())) <= 80
    assert [line.split()[1:] for line in text.splitlines() if "mean" in line] == [
        ["0", "1", "2", "3"],
        ["4", "5", "6", "7"],
        ["8"],
    ]
    shares = Table("", ["", "a" * 30, "share", "b" * 35, "share"], [["idle", "1", "2", "3", "4"]])
    rows = [line.split() for line in terminal.render([shares]).splitlines() if "idle" in line]
    assert rows == [["idle", "1", "2"], ["idle", "3", "4"]]


def test_files_stand_side_by_side(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = [shutil.copy(RESULT, name) for name in ("a.h5", "b.h5")]
    assert ["samples,", "level", "1", "50", "50"] in [line.split() for line in report(*files).splitlines()]
    assert [one["file"] for one in json.loads(report(*files, "--format", "json"))] == files
    report(*files, "--format", "csv", "-o", "both.csv")
    assert len(Path("both.csv").read_text().splitlines()) == 1 + 2 * 2 * 4
    with pytest.raises(InputError, match="would replace a result"):
        report("a.h5", "-o", "b.h5")


@pytest.mark.parametrize(
    "content", [None, b"", b"text", RESULT.read_bytes()[:5000]], ids=["missing", "empty", "text", "cut"]
)
def test_what_is_no_result_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "r.h5").write_bytes(content)
    with pytest.raises(InputError, match=r"r\.h5: "):
        report(tmp_path / "r.h5")


def test_a_report_loads_nothing_heavy():
    script = (
        "import atexit, sys; from mlmcuq.cli import main;"
        "heavy = {'firedrake', 'petsc4py', 'scipy', 'pydantic', 'matplotlib'};"
        "atexit.register(lambda: print(heavy & set(sys.modules))); main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "report", RESULT], capture_output=True, text=True, check=True
    )
    assert done.stdout.endswith("set()\n")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(1.05573, 0.005, "1.0557"), (1733.04, 30, "1733"), (1.23456e-12, 1e-14, "1.235e-12"), (None, None, "-")],
)
def test_a_mean_has_the_digits_of_its_error(value, error, text):
    assert to_error(value, error) == text


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("Αθήνα ς", r"$\mathrm{A}$$\theta$$\acute{\eta}$$\nu$$\alpha$ $\varsigma$"),
        ("Río e\u0301 Győr", r"Río é Gy\H{o}r"),
        ("þ ą ħ", r"{\fontencoding{T1}\selectfont\th} {\fontencoding{T1}\selectfont\k{a}} h"),
        ("Волга й", "Волга й"),
    ],
)
def test_latex_spells_letters(name, text):
    assert latex.escape(name) == text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_sets_every_latin_and_greek_letter(tmp_path):
    letters = [
        letter
        for letter in map(chr, range(0x2200))
        if letter.isalpha() and unicodedata.name(letter, "").startswith(("LATIN", "GREEK", "MICRO", "OHM"))
    ]
    words = ["".join(letters[first : first + 60]) for first in range(0, len(letters), 60)]
    table = latex.render([Table("Þórsá ąę Ώ", ["name"], [[word] for word in words])])
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    )
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=300
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Missing character" not in (tmp_path / "paper.log").read_text(errors="replace")


def test_a_page_is_made_under_a_notebooks_backend(tmp_path):
    support.mlmc(tmp_path, "report", RESULT, "-o", "page.html", MPLBACKEND="inline")
    assert "image/svg" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("style", ["table", "arviz"])
def test_a_report_replaces_no_config_or_input(tmp_path, style):
    started(tmp_path, mesh=support.mesh_section(tmp_path, support.distorted("triangle"))).close()
    shutil.copy(tmp_path / "case.yaml", tmp_path / "case.txt")
    (tmp_path / "mesh.vtu").rename(tmp_path / "moved.vtu")
    (tmp_path / "mesh.vtu").write_text("edited since")
    for name in ("case.yaml", "case.txt", "moved.vtu", "mesh.vtu"):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match=r"would replace (a config|an input)"):
            report(tmp_path / "r.h5", "--format", style, "-o", tmp_path / name)
        assert (tmp_path / name).read_bytes() == before


@pytest.mark.parametrize("style", ["table", "json", "csv", "latex"])
def test_a_report_replaces_an_earlier_one(tmp_path, style):
    for _ in range(2):
        report(RESULT, "--format", style, "-o", tmp_path / "out")
    assert (tmp_path / "out").read_text() == report(RESULT, "--format", style)


@pytest.mark.parametrize(
    ("bias", "words"),
    [
        (0.001, "converged: the tolerance is met"),
        (0.02, "converged: the standard error meets the tolerance, but the rmse does not"),
        (np.nan, "converged: the standard error meets the tolerance, and the bias is unknown"),
    ],
)
def test_the_first_line_says_what_was_met(bias, words):
    result = hdf5.read(RESULT)
    result.provenance.resolved["estimator"] |= {"rmse": {result.names[0]: 0.01}, "samples": None}
    error, bias = np.full(2, 0.009), np.array([bias, 5])
    rmse = np.hypot(error, np.nan_to_num(bias))
    result.status, result.estimate = (
        "converged",
        replace(result.estimate, standard_error=error, bias=bias, rmse=rmse),
    )
    summary = summarise(result, "case.h5")
    assert [quantity["tolerance"] for quantity in summary["quantities"].values()] == [0.01, None]
    assert tables.answer(summary)[0] == f"case.h5: {words}"
