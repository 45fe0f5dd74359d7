"""Run by `make install`: fills the caches, and proves the installation on a form and a small problem."""

import os
import subprocess
import sys
import tempfile

from mlmcuq.cli import main
from mlmcuq.cli.examples import examples

ONE_FORM = """
from mlmcuq.parallel.ranks import world
world()
import firedrake as fd
area = fd.assemble(fd.Constant(1) * fd.dx(fd.UnitSquareMesh(1, 1)))
assert abs(area - 1) < 1e-12, f"Firedrake finds that the unit square's area is {area}"
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        # A form from the cache would prove nothing of the compiler.
        variables = os.environ | {"PYOP2_CACHE_DIR": folder, "OMP_NUM_THREADS": "1"}
        if subprocess.run([sys.executable, "-c", ONE_FORM], env=variables).returncode:
            sys.exit("Firedrake could not compile a form.")
        config, output = str(examples()["flow-cell"]), f"{folder}/warm.h5"
        main(["run", config, "-n", "1", "-o", output, "--set", "estimator.samples=[8, 8]"])
