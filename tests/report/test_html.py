"""The page, as text and in a browser, for each kind of result."""

import base64
import html
import re
import shutil
from xml.etree import ElementTree

import h5py
import matplotlib
import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.report.figures.canvas import power_of_ten
from mlmcuq.report.figures.gallery import Gallery
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.html.answer import verdict
from mlmcuq.report.summary import summarise
from mlmcuq.store import hdf5
from tests.report import browser
from tests.report.pages import OLD, axes, gallery, report
from tests.support import mlmc as command
from tests.support import write_config

NAME = '_<b id="x">$\\frac$&amp;水/..'
SECTIONS = ["answer", "distributions", "water-budget", "maps", "assumptions", "numerics"]


def text_of(page):
    return html.unescape(re.sub("<[^>]*>", "", page))


def words_in_plots(page):
    drawings = (base64.b64decode(found) for found in re.findall('base64,([^"]*)"', page))
    return {text.strip() for found in drawings for text in ElementTree.fromstring(found).itertext()}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("html")
    quantities = {NAME: {"kind": "flux", "boundary": "xmax"}, "head": {"kind": "field"}}
    config = write_config(folder, quantities=quantities, estimator={"samples": [2000, 400, 100]})
    config.write_text(config.read_text() + "# </pre><script>document.write(1)</script>\n")
    command(folder, "run", config, "-n", 1, "--set", "seed=77", "-o", "_<i>$a$.h5")
    return folder / "_<i>$a$.h5"


@pytest.fixture(scope="module")
def page(result):
    with matplotlib.rc_context({"text.usetex": True}):  # as a user's matplotlibrc may have it
        return report(result, "--format", "html", "--exceed", f"{NAME} > 2")


@pytest.fixture(scope="module")
def both(result):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(result.parent)
        report(result.name, shutil.copy(OLD, "old.h5"), "-o", "both.html", "--quantity", NAME)
    return result.with_name("both.html").read_text()


def test_the_page_needs_nothing_else_and_starts_with_the_answer(page, result):
    assert page.isascii()
    assert len(page) < 1e6
    assert {found[:5] for found in re.findall('(?:src|href)="([^#"][^"]*)"', page)} == {"data:"}
    assert re.findall('<section id="(.*?)"', page) == SECTIONS
    lead = text_of(page.partition('id="answer"')[2].partition("</section>")[0])
    card = r"# \(median\)Nine outcomes in ten: # to #.*?mean is #, .*?error of ±\s#".replace(
        "#", r"(\d\.\d+)"
    )
    *quantiles, mean, reach = map(float, re.search(card, lead).groups())
    stored = hdf5.read(result)
    assert quantiles == pytest.approx(stored.quantiles[0, [1, 0, 2]], abs=0.05)
    assert mean == pytest.approx(stored.estimate.mean[0], abs=0.1 * stored.estimate.rmse[0])
    assert reach == pytest.approx(1.96 * stored.estimate.rmse[0], rel=0.05)
    assert not re.search(
        "norm|L²|pressure|kurtosis",
        text_of(page.partition("<body>")[2].partition('id="numerics"')[0]).replace("Log-normal", ""),
        re.I,
    )
    assert "seed: 77" in page


def test_the_page_has_every_table_of_the_terminal(page, result, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    lines = report(result).splitlines()
    titles = {lines[i - 2] for i, line in enumerate(lines) if line.startswith("──")}
    assert "Risk that it is above 2: " in page
    assert titles - {"What to expect"} <= set(
        map(html.unescape, re.findall("<caption>(.*?)</caption>", page))
    )


def test_names_stay_text_in_plots(page, both):
    assert {NAME, f"variance of {NAME}"} <= words_in_plots(page)
    assert {"_<i>$a$.h5", "old.h5"} <= words_in_plots(both)
    assert "_<i>$a$.h5" in words_in_plots(both.partition('id="levels"')[2].partition("</figure>")[0])


@pytest.mark.skipif(not browser.CHROMIUM, reason="needs Chromium, which scripts/setup/browser.sh installs")
def test_in_a_browser_all_shows_and_fits_a_desk_and_a_phone(page, both, tmp_path):
    broken = page.replace("&lt;/pre&gt;&lt;script&gt;", "</pre><script>").replace("base64,P", "base64,Q", 1)
    broken = broken.replace("width: 100%; height: auto", "")
    cases = [(page, 1200), (page, 360), (both, 1200), (both, 360), (broken, 360)]
    *found, control = browser.measured(tmp_path, cases)
    for shown in found:
        assert (shown["overflow"], shown["deadLinks"]) == (0, 0)
        assert len(shown["images"]) >= 12
        assert all(image["loaded"] and 280 < image["width"] < 600 for image in shown["images"])
        assert not {"script", "i"} & set(shown["tags"])
        assert NAME in shown["text"]
    for shown in found[:2]:
        assert shown["verdicts"][0] < shown["values"][0] < 750
    assert [len(set(shown["columns"])) for shown in found[2:]] == [2, 1]
    assert (control["overflow"] > 0, "script" in control["tags"]) == (True, True)
    assert not control["images"][0]["loaded"]


def test_plots_show_the_stored_samples(result):
    with h5py.File(result) as file:
        fine, coarse = ([file[f"levels/{i}/{half}"][:, 0] for i in range(3)] for half in ("fine", "coarse"))
    plots, steps = gallery(result), [a - b for a, b in zip(fine, coarse, strict=True)]
    for title, moment in (("Mean", lambda x: abs(x.mean())), ("Variance", lambda x: x.var(ddof=1))):
        values, corrections = axes(plots.convergence[NAME], title).lines
        assert values.get_ydata() == pytest.approx(list(map(moment, fine)))
        assert list(corrections.get_xdata()) == [1, 2]
        assert corrections.get_ydata() == pytest.approx(list(map(moment, steps[1:])))
    assert list(axes(plots.work, "Samples").lines[0].get_ydata()) == [2000, 400, 100]
    density = axes(plots.distributions, f"{NAME}: density").lines[0]
    assert np.trapezoid(density.get_ydata(), density.get_xdata()) == pytest.approx(1, abs=0.03)


def test_the_mean_field_of_the_flow_cell_falls_evenly(result):
    plots = gallery(result)
    mean = axes(plots.mean_fields[0], "Mean head").images[0].get_array()
    spread = axes(plots.mean_fields[0], "Standard deviation of the head").images[0].get_array()
    one = axes(plots.realisations[0], "Head").images[0].get_array()
    line = np.linspace(1, 0, mean.shape[1])
    assert np.abs(mean - line).max() < 0.04 < np.abs(one - line).max()
    assert spread[:, 0].max() < 0.01 < 0.08 < spread[:, mean.shape[1] // 2].min()


@pytest.mark.parametrize(
    ("status", "warnings", "mood"),
    [
        ("converged", [], "good"),
        ("finished", ["<u>: kurtosis"], "doubt"),
        ("tolerance_not_met", [], "bad"),
        ("incomplete", [], "bad"),
    ],
)
def test_the_verdict_follows_status_and_warnings(status, warnings, mood):
    stored = hdf5.read(OLD)
    shown = verdict(Run(OLD, stored, summarise(stored, "") | {"status": status, "warnings": warnings}), False)
    assert f'class="verdict {mood}"' in shown
    assert all(warning in text_of(shown) for warning in warnings)


def test_figures_are_saved_as_pdf_inside_their_folder(result, tmp_path, monkeypatch):
    everything = Gallery.named
    # Each takes a while, so save two.
    monkeypatch.setattr(
        Gallery, "named", lambda gallery: (pair for pair in everything(gallery) if "mean" in pair[0])
    )
    assert "What to expect" in report(result, "--figures", tmp_path / "plots", "--quantity", NAME)
    files = {path.relative_to(tmp_path).as_posix(): path.read_bytes() for path in tmp_path.rglob("*.pdf")}
    assert set(files) == {
        "plots/mean-pressure.pdf",
        "plots/error-rmse-of-the-mean-pressure.pdf",
        "plots/_-b-id-x-frac-amp-水-mean.pdf",
    }
    assert all(content.startswith(b"%PDF") and b"/Type3" not in content for content in files.values())
    names = [name for name, _ in everything(gallery(result, result))]
    assert len(set(names)) == len(names)


def test_bad_options_are_named(tmp_path):
    (tmp_path / "file").touch()
    for arguments, cause in [
        (["--figures", tmp_path / "file"], "file: cannot write the figures"),
        (["--format", "html", "--quantity", "outflo"], "outflo"),
        (["--quantity", "outflow"], "needs --format html"),
    ]:
        with pytest.raises(InputError, match=cause):
            report(OLD, *arguments)


def test_ticks_are_plain_text():
    assert [power_of_ten(value, False) for value in (1e-12, 2e5, 10)] == ["10⁻¹²", "2×10⁵", "10¹"]
