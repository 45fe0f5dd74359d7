"""What stands in for the eigenvectors of a long axis: n log n steps, and memory in proportion to n.

Fix the vertex between the even cells and a gap. The two sides are then separate, and (K + s M)⁻¹ changes by
w wᵀ times a number, where w solves the equation with no load. Over all s ≥ 0, a few dozen vectors span w to
ten digits. So the change is the same among those vectors alone, and so is that of any function f of the
operator which is a sum of such inverses:

    f(axis) = f(even cells) + f(gap) + f(those vectors, joined) − f(those vectors, apart)

Each term has modes, those of the last with a negative sign. The even cells' are sines. The gap's are needed
only if the field is read there, and then it is cut in the same way.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.inputs.matern.modes import folds
from mlmcuq.inputs.matern.panels import ByPanels, Part, backward, forward

SHIFTS_PER_DECADE, LOW_SHIFTS, HIGH_SHIFTS = 6, 8, 8
"""Of the s that span w. The lowest is repeated for smooth fields, and the highest for rough ones."""
UNCUT = 400
"""The most unknowns of a gap that are diagonalised as they are."""


@dataclass(frozen=True, eq=False)
class FastModes:
    """f(M⁻¹K) M⁻¹ = V diag(signs · f(λ)) Vᵀ in a window's rows, where Vᵀ = mixing · parts · gather."""

    eigenvalues: Floats
    signs: Floats
    mixing: Sparse
    parts: list[Part]
    gather: Sparse

    def to_modes(self, factor: Sparse) -> ByPanels:
        """Vᵀ G."""
        before = sp.csr_array(self.gather @ factor)
        shape = len(self.signs), factor.shape[1]
        return ByPanels(shape, lambda loads: self.mixing @ forward(self.parts, before @ loads))

    def from_modes(self, window: slice) -> ByPanels:
        """Those rows of V, with the signs."""
        after, before = self.gather.T.tocsr()[window], sp.csr_array(self.mixing.T * self.signs)
        shape = after.shape[0], len(self.signs)
        return ByPanels(shape, lambda modes: after @ backward(self.parts, before @ modes))

    def with_gaps(self, stiffness: Sparse, mass: Sparse, degree: int, window: slice) -> Self:
        """From the modes of the even cells in the middle of an axis that is its own mirror image."""
        size, inside = mass.shape[0], self.gather.shape[1]
        read = range(size)[window]
        cut, first = (size - inside) // 2 - 1, min(read.start, size - read.stop)
        rows, parts = [self.gather @ sp.eye_array(inside, size, k=cut + 1)], list(self.parts)
        values, signs = [self.eigenvalues], [self.signs]
        for fold in folds(size):
            half = Half(fold @ stiffness @ fold.T, fold @ mass @ fold.T, degree, first)
            for term in half.joined(0, cut, fold.shape[0]):
                start = sum(part.shape[0] for part in rows) + term.start
                parts.append(Part.of_bases(start, term.bases, term.weights))
                values.append(term.eigenvalues)
                signs.append(term.signs)
            rows.append(fold)
        mixing = sp.block_diag([self.mixing, sp.eye_array(sum(map(len, values[1:])))], format="csr")
        gather = sp.vstack(rows, format="csr")
        return type(self)(np.concatenate(values), np.concatenate(signs), mixing, parts, gather)

    def slopes(self, widths: Floats) -> Self:
        """The mixed elements' modes are the slopes of the linear elements', and a constant."""
        steps = sp.eye_array(len(widths) - 1, len(widths)) - sp.eye_array(len(widths) - 1, len(widths), k=1)
        constant = sp.csr_array(np.full((1, len(widths)), widths.sum() ** -0.5))
        return replace(
            self,
            eigenvalues=np.append(self.eigenvalues, 0),
            signs=np.append(self.signs, 1),
            mixing=sp.block_diag([sp.diags_array(self.eigenvalues**-0.5) @ self.mixing, np.eye(1)], "csr"),
            parts=[*self.parts, Part.of_bases(self.gather.shape[0], [np.eye(1)], np.eye(1))],
            gather=sp.vstack([self.gather @ steps @ sp.diags_array(1 / widths), constant], format="csr"),
        )


@dataclass(frozen=True, eq=False)
class Term:
    """Modes that are the columns of block_diag(bases) · weights, on the unknowns from `start` on."""

    start: int
    bases: list[Floats]
    weights: Floats
    eigenvalues: Floats
    signs: Floats


@dataclass(frozen=True, eq=False)
class Half:
    """An axis that has been folded in the middle. The field is read from the unknown `first` on."""

    stiffness: Sparse
    mass: Sparse
    degree: int
    first: int

    def joined(self, start: int, cut: int, stop: int) -> Iterator[Term]:
        """What those unknowns add to the modes of the ones after the vertex `cut`."""
        outer, inner = self._responses(start, cut, cut), self._responses(cut + 1, stop, cut)
        apart = [slice(outer.shape[1] + 1, None), *[slice(outer.shape[1])] * (cut > self.first)]
        yield self._among(start, [outer, np.eye(1), inner], apart)
        if cut > self.first:
            yield from self._alone(start, cut)

    def _alone(self, start: int, stop: int) -> Iterator[Term]:
        if stop - start <= UNCUT:
            yield self._among(start, [np.eye(stop - start)], [])
        else:
            cut = (start + stop) // 2 // self.degree * self.degree - 1
            yield from self.joined(start, cut, stop)
            yield from self._alone(cut + 1, stop)

    def _among(self, start: int, bases: list[Floats], apart: list[slice]) -> Term:
        """By Galerkin's method: the modes among all those vectors, less those among some of them."""
        basis = scipy.linalg.block_diag(*bases)
        rows, units = slice(start, start + len(basis)), np.eye(basis.shape[1])
        mass, stiffness = (basis.T @ (matrix[rows, rows] @ basis) for matrix in (self.mass, self.stiffness))
        weights, values, signs = [], [], []
        for sign, some in [(1.0, slice(None)), *((-1.0, some) for some in apart)]:
            # The reciprocals are found, so that the least λ are the most accurate.
            reciprocals, vectors = scipy.linalg.eigh(mass[some, some], stiffness[some, some])
            weights.append(units[:, some] @ vectors / np.sqrt(reciprocals))
            values.append(1 / reciprocals)
            signs.append(np.full(len(reciprocals), sign))
        return Term(start, bases, np.hstack(weights), np.concatenate(values), np.concatenate(signs))

    def _responses(self, start: int, stop: int, cut: int) -> Floats:
        """A basis for w on those unknowns, by the rational Arnoldi method."""
        if stop - start <= LOW_SHIFTS:
            return np.eye(stop - start)
        stiffness, mass = (matrix[start:stop, start:stop] for matrix in (self.stiffness, self.mass))
        bands = [
            np.array([np.pad(matrix.diagonal(k), (k, 0)) for k in range(self.degree, -1, -1)])
            for matrix in (stiffness, mass)
        ]
        stiff_link, mass_link = (m[start:stop, [cut]].toarray()[:, 0] for m in (self.stiffness, self.mass))
        at_rest = -scipy.linalg.solveh_banded(bands[0], stiff_link)
        load = mass @ at_rest + mass_link
        smooth = scipy.linalg.solveh_banded(bands[0], load)
        lowest = (smooth @ load) / (smooth @ (mass @ smooth))
        highest = 4 * (bands[0][-1] / bands[1][-1]).max()
        count = math.ceil(SHIFTS_PER_DECADE * math.log10(highest / lowest))
        shifts = [*[lowest] * LOW_SHIFTS, *np.geomspace(lowest, highest, count), *[highest] * HIGH_SHIFTS]
        if len(shifts) + 1 >= stop - start:
            return np.eye(stop - start)
        basis = np.zeros((len(shifts), stop - start))
        for step, shift in enumerate(shifts):
            vector = scipy.linalg.solveh_banded(bands[0] + shift * bands[1], load)
            for _ in range(2):
                vector -= basis[:step] @ (mass @ vector) @ basis[:step]
            basis[step] = vector / math.sqrt(vector @ (mass @ vector))
            load = mass @ basis[step]
        return np.linalg.qr(np.column_stack([at_rest, basis.T]))[0]
