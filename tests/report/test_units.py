"""A title, labels and units are shown as text, and decide no sample."""

import csv
import html
import io
import json

import pytest

from mlmcuq.config.errors import InputError
from tests.report.pages import axes, gallery, report
from tests.support import in_process, make_plan, write_config

TITLE, LABEL, UNIT = "Pit <b>7</b> & [red]east", "=Seepage <i>$x$", "m³/d <u>"
FLUX = {"kind": "flux", "boundary": "xmax"}


def test_words_are_added_to_a_result_without_losing_its_samples(tmp_path):
    plain = {"q": FLUX, "log": FLUX | {"transform": "log"}}
    in_process(tmp_path, "run", write_config(tmp_path, quantities=plain, estimator={"samples": 200}), "-n", 1)
    result = tmp_path / "case.h5"
    before = json.loads(report(result, "--format", "json"))
    assert (before["title"], before["quantities"]["q"]["unit"]) == (None, None)

    worded = {"q": FLUX | {"label": LABEL, "unit": UNIT}, "log": plain["log"] | {"unit": "m"}}
    config = write_config(tmp_path, title=TITLE + "\n", quantities=worded, estimator={"samples": 200})
    shown = in_process(tmp_path, "run", config, "-n", 1).stdout
    assert all(text in shown for text in (TITLE, f"{LABEL} [{UNIT}]", f"q [{UNIT}]", "log [ln m]"))
    after = json.loads(report(result, "--format", "json"))
    assert after["title"] == TITLE
    assert after["quantities"]["q"] == before["quantities"]["q"] | {"label": LABEL, "unit": UNIT}

    page = report(result, "--format", "html", "--quantity", "q")
    assert not any(mark in page for mark in ("<b>7", "<i>", "<u>"))
    assert all(text in html.unescape(page) for text in (f"<h1>{TITLE}", f"<h3>{LABEL}", f"<span>{UNIT}"))
    assert axes(gallery(result).distributions, f"{LABEL}: density").get_xlabel() == f"{LABEL} [{UNIT}]"
    row = next(csv.DictReader(io.StringIO(report(result, "--format", "csv"))))
    assert (row["title"], row["label"], row["unit"]) == (TITLE, f"'{LABEL}", UNIT)
    assert r"\$x\$" in report(result, "--format", "latex")


@pytest.mark.parametrize(
    ("unit", "cause"), [(["m"], "Put quotes round it"), (" ", "is empty"), ("\x1b[2J", "no control")]
)
def test_refusals(tmp_path, unit, cause):
    with pytest.raises(InputError, match=f"quantities.q.unit: .*{cause}"):
        make_plan(tmp_path, quantities={"q": FLUX | {"unit": unit}})
