"""What a user's function returns, checked, and its forms as arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse
import ufl
from firedrake.assemble import get_assembler

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.config.errors import unknown
from mlmcuq.methods.user_models.code import ModelError
from mlmcuq.methods.user_models.values import described, names_in
from mlmcuq.spaces.marked import MarkedMesh

KEYS = ("a", "L", "bcs", "quantities", "solver_parameters", "nullspace", "near_nullspace")


@dataclass(frozen=True)
class Sample:
    k: Floats
    """On our cells."""
    numbers: Sequence[float]
    """The parameters' values, in the config's order."""


class Problem:
    """Find u with a(u, v) = L(v). Its arrays are those of the sample that was last assigned."""

    def __init__(self, marked: MarkedMesh, constants: Sequence[Any], pose: Callable[[], Any]) -> None:
        """`pose` calls the user's function, whose k is the mesh's field."""
        self.marked, self.k, self.constants, self._pose = marked, marked.theta, constants, pose
        self.domain, given = self.k.function_space().mesh(), _entries(pose())
        self.a, self.space = given["a"], self._space_of(given["a"])
        self.size = self.space.dim()
        self.load = self._linear(given["L"], "`L`")
        quantities = given.get("quantities") or {}
        names = names_in(quantities, "`quantities`") if quantities else []
        self.quantities = {name: self._linear(quantities[name], f"the quantity '{name}'") for name in names}
        self.bcs = self._conditions(given.get("bcs") or [])
        self.options = given.get("solver_parameters") or {}
        if not isinstance(self.options, Mapping):
            raise ModelError(f"`solver_parameters` must be a dict, but is {described(self.options)}")
        self.bases = {key: given[key] for key in ("nullspace", "near_nullspace") if given.get(key)}
        for key, basis in self.bases.items():
            if not isinstance(basis, fd.VectorSpaceBasis | fd.MixedVectorSpaceBasis):
                raise ModelError(f"`{key}` must be a VectorSpaceBasis, but is {described(basis)}")
        self._kept: dict[int, tuple[Any, Any]] = {}

    @property
    def has_real_space(self) -> bool:
        """Firedrake keeps the rows of such a multiplier apart, so there is no one sparse matrix."""
        return any(part.ufl_element().family() == "Real" for part in self.space)

    def assign(self, sample: Sample) -> None:
        self.marked.assign(sample.k)
        for constant, value in zip(self.constants, sample.numbers, strict=True):
            constant.assign(value)

    def posed_again(self) -> "Problem":
        return Problem(self.marked, self.constants, self._pose)

    def release(self) -> None:
        """Frees the assembled matrix."""
        self._kept.clear()

    def matrix(self) -> Sparse:
        """Without boundary conditions. Its pattern is the same for every sample."""
        starts, columns, values = self._assembled(self.a, mat_type="aij").petscmat.getValuesCSR()
        return scipy.sparse.csr_array((values, columns, starts), shape=(self.size, self.size))

    def times(self, vector: Floats) -> Floats:
        """The matrix's product."""
        if not self.has_real_space:
            return self.matrix() @ vector
        function = fd.Function(self.space)
        fill(function, vector)
        return flat(fd.assemble(fd.action(self.a, function)))

    def vector(self, form: Any) -> Floats:
        return flat(self._assembled(form) if isinstance(form, ufl.Form) else fd.assemble(form))

    def boundary_values(self, elsewhere: float = 0.0) -> Floats:
        function = fd.Function(self.space)
        fill(function, np.full(self.size, elsewhere))
        for condition in self.bcs:
            condition.apply(function)
        return flat(function)

    def _assembled(self, form: Any, **options: Any) -> Any:
        """By a kept assembler, since `assemble` would work through the expression each time."""
        assembler, tensor = self._kept.get(id(form)) or (get_assembler(form, **options), None)
        self._kept[id(form)] = assembler, assembler.assemble(tensor=tensor)
        return self._kept[id(form)][1]

    def _space_of(self, a: Any) -> Any:
        if not isinstance(a, ufl.Form) or [argument.number() for argument in a.arguments()] != [0, 1]:
            raise ModelError(
                "`a` must be a bilinear form in a TrialFunction and a TestFunction, such as "
                f"k * inner(grad(u), grad(v)) * dx, but is {_described(a)}. "
                "For a nonlinear equation, use `kind: firedrake`"
            )
        test, trial = (argument.function_space() for argument in a.arguments())
        if test != trial:
            raise ModelError("the trial and test functions of `a` must be in the same space")
        if any(part.mesh() is not self.domain for part in test):
            raise ModelError("the space of `a` must be on our mesh, which is k.function_space().mesh()")
        return test

    def _linear(self, form: Any, what: str) -> Any:
        nothing = isinstance(form, ufl.Form) and form.empty()
        if nothing or isinstance(form, ufl.ZeroBaseForm) or (isinstance(form, int | float) and form == 0):
            return fd.Cofunction(self.space.dual())
        arguments = form.arguments() if isinstance(form, ufl.BaseForm) else ()
        if [(part.number(), part.function_space()) for part in arguments] != [(0, self.space)]:
            raise ModelError(
                f"{what} must be a linear form in the TestFunction of `a`, such as v * dx, "
                f"but is {_described(form)}"
            )
        return form

    def _conditions(self, given: Any) -> list[Any]:
        conditions = list(given) if isinstance(given, list | tuple) else [given]
        for condition in conditions:
            if not isinstance(condition, fd.DirichletBC):
                raise ModelError(f"`bcs` must be a list of DirichletBC, but holds {described(condition)}")
        return conditions


def flat(function: Any) -> Floats:
    """A copy of its values, field after field, as the matrix's rows are."""
    return np.concatenate([np.ravel(part.data_ro) for part in function.dat])


def fill(function: Any, values: Floats) -> None:
    for part in function.dat:
        data = part.data
        data[...], values = values[: data.size].reshape(data.shape), values[data.size :]


def _entries(given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise ModelError(f"the result must be a dict of a, L, bcs and quantities, but is {described(given)}")
    for key in (key for key in given if key not in KEYS):
        raise ModelError(f"in the result, {unknown('key', str(key), KEYS)}")
    for key in (key for key in ("a", "L") if key not in given):
        raise ModelError(f"the result lacks `{key}`" + ". With no load, give 0" * (key == "L"))
    return given


def _described(form: Any) -> str:
    if isinstance(form, ufl.BaseForm):
        kinds = [("test", "trial")[min(argument.number(), 1)] for argument in form.arguments()]
        return f"a form in a {' and a '.join(kinds)} function" if kinds else "a form in neither function"
    return "an expression with no measure" if isinstance(form, ufl.classes.Expr) else described(form)
