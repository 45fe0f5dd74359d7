"""Run by `make install`: fills the caches, and proves the installation on a small problem."""

import tempfile

from mlmcuq.cli import main
from mlmcuq.cli.examples import examples

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        config, output = str(examples()["flow-cell"]), f"{folder}/warm.h5"
        main(["run", config, "-n", "1", "-o", output, "--set", "estimator.samples=[8, 8]"])
