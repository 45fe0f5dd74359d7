"""Makes the pictures of the README and the guides, from plots of their examples' reports.

    python -m scripts.pictures FOLDER [PICTURE...]

The runs are kept in the folder, and resume.
"""

import io
import re
import shutil
import sys
import textwrap
from pathlib import Path

import matplotlib.style
from PIL import Image

import mlmcuq
from mlmcuq.cli.examples import examples
from mlmcuq.report.figures.canvas import STYLE, Plot
from mlmcuq.report.figures.gallery import Gallery
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.summary import summarise
from mlmcuq.store import hdf5

DOCS = Path(__file__).parents[1] / "docs"
PICTURES = {
    "drawdown": ("drawdown", "neighbour-density", "cone-map"),
    "well-field": ("well-field", "neighbour-density", "cone-map"),
    "travel-time": ("boreholes", "coefficient", "travel-distribution"),
    "history-matching": ("history-matching", "posterior-mean", "wetland-prior"),
    "modflow": ("valley", "house-density", "cone-map"),
    "own-equation": ("plume", "concentration-map", "over_limit-map"),
    "questions": ("basement", "head-density", "head-sensitivity"),
    "tutorial": ("dam", "coefficient", "seepage-density"),
    "install": ("aquifer", "coefficient", "outflow-density"),
    "cluster": ("aquifer", "samples", "cost"),
}
"""Each one's example, and its plots by the names that `mlmc report --figures` gives them."""


def plots_of(example: str, folder: Path) -> dict[str, Plot]:
    config, settings = examples().get(example, folder / "dam.yaml"), {}
    if example == "dam":
        tutorial = (DOCS / "guides/tutorial.md").read_text(encoding="utf-8")
        config.write_text(re.findall(r"```yaml\n(.*?)```", tutorial, re.S)[0], encoding="utf-8")
        shutil.copy(DOCS / "guides/dam.msh", folder)
        settings = {"levels.max": 6}
    path = folder / f"{example}.h5"
    mlmcuq.run(config, path, ranks=1, settings=settings, quiet=True)
    result = hdf5.read(path)
    return dict(Gallery([Run(path, result, summarise(result, path.name))]).named())


def drawn(plot: Plot) -> Image.Image:
    content = io.BytesIO()
    with matplotlib.style.context(["default", STYLE]):
        figure = plot.figure()
        figure.axes[0].set_title(textwrap.fill(plot.title, 50), fontsize=10)
        figure.savefig(content, format="png", dpi=110, bbox_inches="tight")
    return Image.open(content)


def side_by_side(images: list[Image.Image], gap: int = 24) -> Image.Image:
    height = max(image.height for image in images)
    whole, left = Image.new("RGB", (sum(image.width + gap for image in images) - gap, height), "white"), 0
    for image in images:
        whole.paste(image, (left, (height - image.height) // 2))
        left += image.width + gap
    return whole


def main(folder: str, *wanted: str) -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    for picture in wanted or PICTURES:
        example, *names = PICTURES[picture]
        plots = plots_of(example, Path(folder))
        if missing := set(names) - set(plots):
            sys.exit(f"{example} has no plot {', '.join(missing)}, but {', '.join(plots)}")
        whole = side_by_side([drawn(plots[name]) for name in names])
        whole.save(DOCS / "pictures" / f"{picture}.png", optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
