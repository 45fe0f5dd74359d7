"""The configs that come with the package."""

from fnmatch import fnmatch
from pathlib import Path

import mlmcuq

JOBS = {
    "Wells, heads and flows": ("drawdown", "well-field", "pumping-test", "aquifer"),
    "Travel times and capture zones": ("boreholes", "waste-site", "capture-zone"),
    "Which input matters, and rare failures": ("basement",),
    "A MODFLOW 6 model": ("valley",),
    "History matching": ("history-matching",),
    "Your own equation": ("plume", "elastic-plate", "drainage", "option"),
    "Standard tests": ("*flow-cell",),
    "Reproductions of papers": ("badia-*", "croci-*", "crooked-pipe*", "spe10*", "efendiev-*", "fairbanks-*"),
}
"""Patterns of the examples' names, with the one to start from first."""


def examples() -> dict[str, Path]:
    """A wheel carries the checkout's configs/ inside the package."""
    package = Path(mlmcuq.__file__).parent
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda path: path.stem)}


def listing() -> str:
    """Each example's name and title, under its job."""
    import yaml

    known = examples()
    width = max(map(len, known)) + 2
    lines = []
    for job, patterns in JOBS.items():
        lines.append(f"{job}:")
        for name in (name for pattern in patterns for name in known if fnmatch(name, pattern)):
            lines.append(f"  {name:<{width}}{yaml.safe_load(known[name].read_bytes())['title']}")
        lines.append("")
    return "\n".join([*lines, "`mlmc new NAME` writes one, with the files that it reads."])
