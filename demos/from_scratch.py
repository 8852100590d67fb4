"""The paper's two schemes in plain DOLFINx, UFL and petsc4py, without fem_curves.

The equation numbers are those of Deckelnick and Nürnberg, arXiv:2402.16799. A closed curve is a
map x(ρ) from the periodic unit interval to R^d. Each step solves one linear system for x and for
y = x_ρρ / |x_ρ|², whose normal part is the curvature vector.
"""

from mpi4py import MPI  # isort: skip  (MPI must be loaded before DOLFINx.)

import basix.ufl
import numpy as np
import pyvista
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import dot, dx, outer


def periodic_interval(cells):
    """A regular polygon of perimeter 1. Its arclength is ρ, and it needs no periodic constraint."""
    j = np.arange(cells)
    angles, radius = 2 * np.pi * j / cells, 1 / (2 * cells * np.sin(np.pi / cells))
    vertices = radius * np.column_stack((np.cos(angles), np.sin(angles)))
    element = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(2,)))
    return mesh.create_mesh(MPI.COMM_SELF, np.column_stack((j, (j + 1) % cells)), element, vertices)


def make_solver(points, dt, lam=None, solver="petsc"):
    """Return a function that takes a number of steps from `points`, and returns the new points.

    The flow is curve diffusion, (5.1), or, if `lam` is given, elastic flow, (5.4).
    """
    nodes, dimension = points.shape
    domain = periodic_interval(nodes)
    P1 = basix.ufl.element("Lagrange", "interval", 1, shape=(dimension,))
    V = fem.functionspace(domain, basix.ufl.mixed_element([P1, P1]))
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": solver}

    # DOLFINx reorders the cells. Cell j began at node j, so this finds the unknowns of x there.
    x_dofs = np.empty((nodes, dimension), dtype=int)
    x_dofs[domain.topology.original_cell_index] = V.sub(0).dofmap.list[:, :dimension]

    def d_rho(f):
        """The derivative along the polygon."""
        edge = ufl.Jacobian(domain)[:, 0]
        return dot(ufl.grad(f), edge) / ufl.sqrt(dot(edge, edge))

    old = fem.Function(V)
    x_old, y_old = ufl.split(old)
    (x, y), (chi, eta) = ufl.TrialFunctions(V), ufl.TestFunctions(V)
    a, b, c = d_rho(x_old), y_old, d_rho(y_old)

    # (5.1b) defines y, and (5.1a) moves x. F1 and F2 are (2.10), and F3 is (2.13).
    equation_for_y = dot(a, a) * dot(y, eta) + dot(d_rho(x), d_rho(eta))
    F1 = 2 * dot(a, d_rho(y)) + dot(a, a) * dot(b, y)
    F2 = 2 * (outer(c, a) - outer(a, c)) + 2 * dot(a, b) * (outer(a, b) - outer(b, a))
    velocity = (x - x_old) / fem.Constant(domain, dt)
    equation_for_x = dot(a, a) * dot(velocity, chi) - dot(d_rho(y), d_rho(chi))
    equation_for_x -= dot(F1 * b + F2 * y, chi)
    if lam is not None:
        F3 = lam * dot(a, a) - (dot(a, a) * dot(b, b) - dot(a, b) ** 2) / 2
        equation_for_x -= F3 * dot(b, chi)

    def linear_problem(residual, name):
        forms = ufl.system(residual * dx)
        return LinearProblem(*forms, petsc_options_prefix=name, petsc_options=options)

    # The first y belongs to the first curve, so that solve holds x where it is.
    start = linear_problem(dot(x - x_old, chi) + equation_for_y, "start_")
    step = linear_problem(equation_for_x + equation_for_y, "step_")

    def run(steps):
        old.x.array[x_dofs] = points
        old.x.array[:] = start.solve().x.array
        for _ in range(steps):
            old.x.array[:] = step.solve().x.array
        return old.x.array[x_dofs]

    return run


if __name__ == "__main__":
    u = np.linspace(0, 2 * np.pi, 128, endpoint=False)
    ellipse = np.column_stack((2 * np.cos(u), np.sin(u)))
    curves = {
        "start": ellipse,
        "curve diffusion": make_solver(ellipse, dt=1e-3)(2000),
        "elastic flow": make_solver(ellipse, dt=1e-3, lam=0.5)(2000),
    }

    plotter = pyvista.Plotter(off_screen=True, window_size=(900, 600))
    for (name, points), colour in zip(curves.items(), ("grey", "navy", "darkorange"), strict=True):
        line = pyvista.lines_from_points(np.pad(points, ((0, 0), (0, 1))), close=True)
        plotter.add_mesh(line, color=colour, line_width=3, lighting=False, label=name)
        print(f"{name}: length {line.compute_cell_sizes()['Length'].sum():.4f}")
    plotter.add_legend(face="rectangle", size=(0.22, 0.13), loc="upper left")
    plotter.view_xy()
    plotter.screenshot("from_scratch.png")
