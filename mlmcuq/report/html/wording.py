"""A config's quantities in words."""

from collections.abc import Sequence

from mlmcuq.estimators.maps import Map
from mlmcuq.report.document import at_time, number
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.map_tables import subject

PLAIN = {
    "flux": "outflow through {boundary}",
    "point": "{solution} at {at}",
    "drawdown": "drawdown at {at}",
    "well_head": "head in the well {well}",
    "coefficient": "{coefficient}{along} at {at}",
    "gradient": "gradient of the {solution}{along} at {at}",
    "expression": "value of {value}",
    "parameter": "value of the parameter {name}",
    "l2_squared": "integral of the squared {solution}",
    "travel_time": "travel time from {from}",
    "captured": "capture by {well} of the water from {from}",
    "head": "head in the cell {cell}",
    "budget": "net inflow from {package}",
}


def meaning(run: Run, name: str) -> str:
    """Nothing for a kind that has no words here, or a quantity of the user's own model."""
    given = {key: value for key, value in run.definition(name).items() if value is not None}
    words = given | {
        key: _position(given[key]) for key in ("at", "from", "cell") if isinstance(given.get(key), list)
    }
    words |= {"solution": run.solution, "coefficient": run.coefficient}
    words["along"] = f" along {given['component']}" if "component" in given else ""
    match given.get("kind"):
        case "field":
            return (
                f"map of the {subject(Map.defined_by(given), run.solution, run.coefficient, run.time_unit)}"
            )
        case "mean":
            where = (
                given.get("region") or given.get("boundary") or ("a box" if "box" in given else "the domain")
            )
            text = f"average {run.solution} over {where}"
        case kind if kind in PLAIN:
            text = PLAIN[kind].format_map(words) + ", per area" * bool(given.get("per_area"))
        case _:
            return ""
    text += "".join(f", in {key} {given[key]}" for key in ("period", "step") if key in given)
    text += f", {at_time(given['time'], run.time_unit)}" if "time" in given else ""
    return f"natural logarithm of the {text}" if given.get("transform") == "log" else text


def _position(place: Sequence[float]) -> str:
    return f"({', '.join(number(coordinate, 10) for coordinate in place)})"
