"""What the parts of a study offer, and what they need of each other.

A trait is a phrase that follows "that", so that a refusal reads as a sentence.
"""

from dataclasses import dataclass

from mlmcuq.config.errors import Key

# Of models.
OUR_MESHES = "runs on the config's meshes"
ELEMENT_MATRICES = "has element matrices, each scaled by one random factor"
MULTISCALE_SPACES = "solves in multiscale spaces"
PRESSURES = "gives the pressure at points"
OWN_SPACES = "solves in your own function spaces"
BOUNDARY_MEANS = "takes means over boundaries"
DISTRIBUTED = "lets a group of ranks share one sample"  # of estimators too
HIGHER_DEGREES = "comes in higher degrees"  # of samplers too
UNCERTAIN_NUMBERS = "can take uncertain numbers"  # of levels too
MODFLOW_CELLS = "has the cells and packages of MODFLOW"
MAPS = "gives drawdowns and maps of any kind"
# Of samplers.
FIELD = "gives only a field"
SHAPE = "gives a shape"
WEIGHTED_MEANS = "gives the field's weighted means over agglomerates"
NESTED_NOISE = "can share its noise with the level below in a chain"
# Of levels.
NESTED = "are nested"
AGGLOMERATES = "are agglomerates"
MESH_CELLS = "solve on a mesh's own cells"
BASIS_FUNCTIONS = "are numbers of multiscale functions"
# Of quantities and terms.
LINEAR_OR_QUADRATIC = "are linear or quadratic in the pressure"
LOAD_ONLY = "do not depend on the pressure"
IN_COARSE_SPACES = "are given inflows, or leakage with no `bottom`"
ON_CUT_CELLS = "can be taken on cut cells"
LINEAR_TERMS = "are linear in the pressure"
IN_MODFLOW = "can be read from a MODFLOW model"
IN_TIME = "can be read at a time"
TRANSIENT = "can follow a transient flow"


@dataclass(frozen=True)
class Need:
    """Every part in that table must offer the trait."""

    table: str
    trait: str
    when: tuple[str, str] | None = None
    """If it holds only sometimes: the section's attribute that is true then, and the key that causes it."""
    blame: Key = ()
    """The key to show, if not the needy one."""
