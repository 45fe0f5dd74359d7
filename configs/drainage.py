"""Boussinesq's equation ∂h/∂t = ∇·(k h ∇h), with k = exp(θ). The water table h starts at 1."""

import firedrake as fd


class Drainage:
    """Made once for each mesh. Before each call, `theta` takes the next sample's values."""

    def __init__(
        self, theta: fd.Function, level: int, boundaries: dict, river: float, duration: float
    ) -> None:
        space = fd.FunctionSpace(theta.function_space().mesh(), "CG", 1)
        self.steps = 2 * 2**level  # the step shrinks with the cells, so the bias covers both
        self.head, self.last, self.before = (fd.Function(space) for _ in range(3))
        self.weight = fd.Constant(0)  # 0 gives the backward Euler method, and 1/2 gives BDF2
        head, test, step = self.head, fd.TestFunction(space), fd.Constant(duration / self.steps)
        change = head - self.last + self.weight * (head - 2 * self.last + self.before)
        flow = fd.exp(theta) * head * fd.dot(fd.grad(head), fd.grad(test))
        bank = fd.DirichletBC(space, river, boundaries["xmin"])
        problem = fd.NonlinearVariationalProblem((change * test + step * flow) * fd.dx(degree=2), head, bank)
        self.solver = fd.NonlinearVariationalSolver(
            problem,
            solver_parameters={"ksp_type": "preonly", "pc_factor_mat_solver_type": "petsc", "pc_type": "lu"},
        )
        self.areas = fd.assemble(test * fd.dx).dat.data_ro

    def __call__(self) -> dict:
        for state in (self.head, self.last):  # a sample must not depend on the one before
            state.dat.data_wo[:] = 1
        for step in range(self.steps):
            self.before.dat.data_wo[:] = self.last.dat.data_ro
            self.last.dat.data_wo[:] = self.head.dat.data_ro
            self.weight.assign(0.5 if step else 0)
            self.solver.solve()
        return {"drained": self.areas @ (1 - self.head.dat.data_ro)}
