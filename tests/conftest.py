import os
import signal
import sys
from importlib import import_module

from hypothesis import settings

from mlmcuq.installation import beside_python, put_on_path
from mlmcuq.parallel.ranks import ON_ONE_MACHINE

# Before NumPy and Firedrake load.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OMPI_MCA_ess_singleton_isolated="1")
os.environ.update(ON_ONE_MACHINE)
os.environ["PYTHONWARNINGS"] = (
    "error:The report lacks"  # in commands, as pyproject.toml has it for this process
)
# Firedrake moves XDG_CACHE_HOME as it loads, and our kernels would be compiled once more.
os.environ["MLMCUQ_CACHE"] = str(import_module("mlmcuq.kernels.caches").shared_folder())
if compiler := beside_python("cc"):
    put_on_path(compiler)  # some tests call it by name
signal.signal(signal.SIGINT, signal.default_int_handler)  # tests send it, and a background job ignores it
del sys.argv[1:]  # pytest has read them, and PETSc would take them for its own options

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")
