"""What the lanes compute as MODFLOW does. All that is not listed here is left to mf6."""

from mlmcuq.methods.modflow.reading import Simulation, all_packages, given

OUTPUT = {
    *("print_input", "print_flows", "save_flows", "export_array_ascii", "export_array_netcdf", "list"),
    *("obs_filerecord", "nogrb", "grb_filerecord", "save_specific_discharge", "save_saturation"),
}
PLACE = {"length_units", "xorigin", "yorigin", "angrot", "crs", "nlay", "top", "botm", "idomain"}
LIST = {"auxiliary", "boundnames", "maxbound", "stress_period_data"}
ALLOWED = {
    "nam": {
        *("tdis6", "models", "mxiter", "solutiongroup", "packages"),
        *("continue", "nocheck", "memory_print_option", "profile_option", "maxerrors"),
    },
    "tdis": {"time_units", "start_date_time", "nper", "perioddata"},
    "dis": PLACE | {"nrow", "ncol", "delr", "delc"},
    "disv": PLACE | {"ncpl", "nvert", "vertices", "cell2d"},
    "ic": {"strt"},
    "npf": {"icelltype", "k", "k22", "k33", "k22overk", "k33overk"},
    "sto": {"storagecoefficient", "iconvert", "ss", "sy", "steady-state", "transient"},
    "chd": LIST,
    "wel": LIST | {"auxmultname"},
    "riv": LIST | {"auxmultname"},
    "ghb": LIST | {"auxmultname"},
    "drn": LIST | {"auxmultname"},
    "rch": LIST | {"auxmultname", "fixed_cell"},
    "rcha": {"readasarrays", "fixed_cell", "auxiliary", "aux", "irch", "recharge"},
}
NO_EFFECT = {"ims", "oc", "obs"}
"""Packages that say how to solve, and what to write."""
SPOKEN = {"newtonoptions": "newton", "xt3doptions": "xt3d", "cvoptions": "variablecv"}


def beyond_the_lanes(simulation: Simulation) -> list[str]:
    """The names of the packages and options that need mf6."""
    found = []
    for package in all_packages(simulation.flopy):
        kind = package.package_type
        if kind in ALLOWED:
            for name in (name for name in given(package) if name not in ALLOWED[kind] | OUTPUT):
                word = SPOKEN.get(name, name).removesuffix("_filerecord").removesuffix("_record")
                found.append(f"{word.upper()} in {package.filename}")
        elif kind not in NO_EFFECT:
            found.append(f"the package {kind.upper()}")
    return list(dict.fromkeys(found))


def takes_plain_steps(simulation: Simulation) -> bool:
    """Which cells go dry depends on the path of the iteration. The lanes neither relax nor backtrack."""
    for solver in simulation.of_type("ims"):
        simple = str(solver.complexity.get_data() or "simple").lower() == "simple"
        relaxation = solver.under_relaxation.get_data() or ("none" if simple else "dbd")
        complex_ = str(solver.complexity.get_data()).lower() == "complex"
        backtracking = solver.backtracking_number.get_data()
        if relaxation.lower() != "none" or (complex_ if backtracking is None else backtracking):
            return False
    return True
