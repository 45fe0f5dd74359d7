"""The configs that come with the package."""

from pathlib import Path

import mlmcuq


def examples() -> dict[str, Path]:
    """A wheel carries the checkout's configs/ inside the package."""
    package = Path(mlmcuq.__file__).parent
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda path: path.stem)}
