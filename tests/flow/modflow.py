"""Runs MODFLOW 6 on one square layer. Arrays are (y, x), with y rising, as `field` gives them."""

import subprocess

import numpy as np

from mlmcuq.installation import find_program

MF6 = find_program("mf6")
CELLS, WIDTH = 125, 8.0
SOLVER = {
    "options": ["complexity moderate"],
    "nonlinear": ["outer_dvclose 1e-7", "outer_maximum 200"],
    "linear": ["inner_dvclose 1e-9"],
}


def field(text):
    """An expression at the cells' centres."""
    x, y = np.meshgrid(*[(np.arange(CELLS) + 0.5) * WIDTH] * 2)
    return eval(text, {"x": x, "y": y, "sin": np.sin, "cos": np.cos, "exp": np.exp}) + 0 * x


def index(point):
    return int(point[1] / WIDTH), int(point[0] / WIDTH)


def cell(row, column):
    """MODFLOW counts from 1, and its rows from the north."""
    return f"1 {CELLS - row} {column + 1}"


def arrays(**values):
    """The block `griddata`."""
    lines = []
    for name, value in values.items():
        given = ["internal", *np.ravel(value[::-1])] if np.ndim(value) else [f"constant {value}"]
        lines += [name, *given]
    return {"griddata": lines}


def grid(top, bottom):
    sizes = ["nlay 1", f"nrow {CELLS}", f"ncol {CELLS}"]
    return {"dimensions": sizes} | arrays(delr=WIDTH, delc=WIDTH, top=top, botm=bottom)


def stresses(*periods):
    """Each period is a list of ((row, column), value, ...)."""
    blocks = {"dimensions": [f"maxbound {max(map(len, periods))}"]}
    for number, rows in enumerate(periods, 1):
        blocks[f"period {number}"] = [" ".join(map(str, [cell(*at), *values])) for at, *values in rows]
    return blocks


def observed(points):
    """The package that writes heads.csv."""
    lines = [f"h{number} head {cell(*index(point))}" for number, point in enumerate(points)]
    return {"options": ["digits 12"], "continuous fileout heads.csv": lines}


def run(folder, flow, periods=("1 1 1",), particles=None):
    """`flow` and `particles` map each package's type to its blocks, and those to their lines."""
    models = {"gwf": flow} | ({"prt": particles} if particles else {})
    files = {
        "mfsim.nam": {
            "timing": ["tdis6 time.tdis"],
            "models": [f"{kind}6 {kind}.nam {kind}" for kind in models],
            "exchanges": ["gwf6-prt6 exchange gwf prt"] * bool(particles),
            "solutiongroup 1": ["ims6 flow.ims gwf", *["ems6 particles.ems prt"] * bool(particles)],
        },
        "time.tdis": {"dimensions": [f"nper {len(periods)}"], "perioddata": periods},
        "flow.ims": SOLVER,
        "particles.ems": {},
        "exchange": {},
    }
    for kind, packages in models.items():
        files[f"{kind}.nam"] = {"packages": [f"{name}6 {kind}.{name} {name}" for name in packages]}
        files |= {f"{kind}.{name}": blocks for name, blocks in packages.items()}
    for name, blocks in files.items():
        lines = (line for title, body in blocks.items() for line in (f"begin {title}", *body, f"end {title}"))
        (folder / name).write_text("".join(f"{line}\n" for line in lines))
    done = subprocess.run([MF6], cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
