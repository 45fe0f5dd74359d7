"""A plate in plane stress, clamped at one end and pulled at the other. Young's modulus is modulus · k."""

import firedrake as fd


def plate(k: fd.Function, boundaries: dict, modulus: float, poisson: float, traction: float) -> dict:
    space = fd.VectorFunctionSpace(k.function_space().mesh(), "CG", 1)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    young, ratio = fd.Constant(modulus) * k, fd.Constant(poisson)  # a new Constant's value compiles nothing
    strain = fd.sym(fd.grad(u))
    stress = young / (1 + ratio) * (strain + ratio / (1 - ratio) * fd.tr(strain) * fd.Identity(2))
    along_end = v[0] * fd.ds(boundaries["xmax"])
    return {
        "a": fd.inner(stress, fd.grad(v)) * fd.dx,
        "L": fd.Constant(traction) * along_end,
        "bcs": [fd.DirichletBC(space, 0, boundaries["xmin"])],
        "quantities": {"stretch": along_end},  # the end is 1 m wide, so this is its mean displacement
    }
