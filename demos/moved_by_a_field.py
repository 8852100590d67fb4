"""A curve is stirred by a flow that DOLFINx computes on a two-dimensional mesh.

The stream function ψ solves Poisson's equation in a square. UFL cannot evaluate a Function of that
mesh on the curve, so `numpy_velocity` evaluates it at the nodes.
"""

import numpy as np
import ufl
from mpi4py import MPI

import fem_curves as fc

import dolfinx.fem.petsc  # isort: skip

square = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(-1, -1), (1, 1)], (24, 24))
V = dolfinx.fem.functionspace(square, ("Lagrange", 3))
square.topology.create_connectivity(1, 2)
walls = dolfinx.fem.locate_dofs_topological(
    V, 1, dolfinx.mesh.exterior_facet_indices(square.topology)
)
u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(square)
psi = dolfinx.fem.petsc.LinearProblem(
    ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx,
    20 * ufl.exp(-8 * ufl.dot(x, x)) * v * ufl.dx,
    bcs=[dolfinx.fem.dirichletbc(0.0, walls, V)],
    petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
    petsc_options_prefix="stream_",
).solve()

# The curl of ψ jumps between cells. A continuous velocity lets BDF take longer steps.
W = dolfinx.fem.functionspace(square, ("Lagrange", 2, (2,)))
velocity = dolfinx.fem.Function(W)
velocity.interpolate(dolfinx.fem.Expression(ufl.curl(psi), W.element.interpolation_points))
tree = dolfinx.geometry.bb_tree(square, 2)


class Stirred(fc.DiffusiveFlow):
    """Surface diffusion that is slow beside the stirring."""

    mobility = 2e-6

    def numpy_velocity(self, t, points):
        in_space = np.column_stack((points, np.zeros(len(points))))
        near = dolfinx.geometry.compute_collisions_points(tree, in_space)
        cells = dolfinx.geometry.compute_colliding_cells(square, near, in_space)
        if not np.diff(cells.offsets).all():
            raise ValueError("The curve has left the square.")
        return velocity.eval(in_space, cells.array[cells.offsets[:-1]])


drop = fc.Curve(fc.shapes.circle(0.25, nodes=384).points + np.array([0.45, 0]))
result = fc.evolve(drop, Stirred(), t_end=1.0, scheme=fc.BDF(1e-5), degree=2)
print(f"The area has changed by {result.final.area / drop.area - 1:.0e}.")
fc.plot_snapshots(result, "moved_by_a_field.png")

# The last curve comes back as a DOLFINx mesh, which ParaView can show beside the square.
last = result.to_dolfinx()
with dolfinx.io.XDMFFile(last.mesh.comm, "moved_by_a_field.xdmf", "w") as file:
    file.write_mesh(last.mesh)
    file.write_function(last.curvature)
