"""A steady plume in uniform flow: v ∂c/∂x − ∇·(D ∇c) + decay · k · c = 0, fed from the inflow side."""

import firedrake as fd


def plume(
    k: fd.Function, boundaries: dict, parameters: dict, dispersivities: list, decay: float, porosity: float
) -> dict:
    mesh = k.function_space().mesh()
    space = fd.FunctionSpace(mesh, "CG", 1)
    c, w = fd.TrialFunction(space), fd.TestFunction(space)
    velocity, y = parameters["velocity"], fd.SpatialCoordinate(mesh)[1]
    dispersion = velocity * fd.diag(fd.Constant(dispersivities))
    transport = velocity * c.dx(0) * w + fd.dot(dispersion * fd.grad(c), fd.grad(w))
    inflow = parameters["source"] * fd.exp(-((y / 20) ** 2))
    return {
        "a": (transport + fd.Constant(decay) * k * c * w) * fd.dx,
        "L": 0,
        "bcs": [fd.DirichletBC(space, inflow, boundaries["xmin"])],
        # For each metre of the aquifer's thickness.
        "quantities": {"discharge": fd.Constant(porosity) * velocity * w * fd.ds(boundaries["xmax"])},
    }
