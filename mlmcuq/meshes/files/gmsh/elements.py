"""Gmsh's element types, and what both versions of the format say of nodes and elements."""

from collections.abc import Mapping
from typing import NamedTuple

from mlmcuq.arrays import Floats, Ints
from mlmcuq.meshes.files import raw

# fmt: off
NODES_BY_TYPE = {
    raw.POINT: {15: 1},
    raw.LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    raw.TRIANGLE: {
        2: 3, 9: 6, 21: 10, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66,
        20: 9, 22: 12, 24: 15, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30,
    },
    raw.QUADRILATERAL: {
        3: 4, 10: 9, 36: 16, 37: 25, 38: 36, 47: 49, 48: 64, 49: 81, 50: 100, 51: 121,
        16: 8, 39: 12, 40: 16, 41: 20, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40,
    },
    raw.TETRAHEDRON: {
        4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286,
        137: 16, 32: 22, 33: 28, 79: 34, 80: 40, 81: 46, 82: 52, 83: 58,
    },
    raw.PYRAMID: {
        7: 5, 14: 14, 118: 30, 119: 55, 120: 91, 121: 140, 122: 204, 123: 285, 124: 385,
        19: 13, 125: 21, 126: 29, 127: 37, 128: 45, 129: 53, 130: 61, 131: 69,
    },
    raw.PRISM: {
        6: 6, 13: 18, 90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405, 110: 550,
        18: 15, 111: 24, 112: 33, 113: 42, 114: 51, 115: 60, 116: 69, 117: 78,
    },
    raw.HEXAHEDRON: {
        5: 8, 12: 27, 92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729, 98: 1000,
        17: 20, 99: 32, 100: 44, 101: 56, 102: 68, 103: 80, 104: 92, 105: 104,
    },
}
"""For each kind, a row of complete elements by order, then a row of those with nodes on edges only."""
# fmt: on

TYPES = {code: (kind, nodes) for kind, types in NODES_BY_TYPE.items() for code, nodes in types.items()}


class Nodes(NamedTuple):
    numbers: Ints
    points: Floats


class Elements(NamedTuple):
    kind: raw.Kind
    numbers: Ints
    nodes: Ints
    """(elements, nodes), by the nodes' numbers."""
    members: Mapping[int, Ints]
    """Physical tag to rows."""


def unknown_type(code: int) -> str:
    return f"the element type {code} is not a point, line, triangle, quadrilateral or standard solid."
