"""The DOLFINx mesh of the parameter interval, and the mixed function space on it.

"Mesh" in this package means its own light `Mesh`, so DOLFINx's mesh is called the domain here.
"""

from functools import cached_property, lru_cache
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fem_curves.curves.elements import Indices
from fem_curves.curves.mesh import Mesh


def interval_domain(mesh: Mesh) -> Any:
    """The DOLFINx mesh of the interval [0, 1], on which `f.dx(0)` is ∂f/∂ρ.

    For a closed curve the mesh is periodic. It has the topology of a ring and the geometry of an
    interval, and so needs no periodic constraints.
    """
    element = basix.ufl.element("Lagrange", "interval", 1, shape=(1,))
    vertices = mesh.cell_nodes[:, [0, -1]].astype(np.int64) // mesh.degree
    rho = mesh.cell_ends[:, None].copy()
    ring = dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, np.ascontiguousarray(vertices), ufl.Mesh(element), rho[: vertices.max() + 1]
    )
    order = ring.topology.original_cell_index
    geometry = dolfinx.mesh.create_geometry(
        dolfinx.common.IndexMap(MPI.COMM_SELF, len(rho)),
        np.column_stack((order, order + 1)).astype(np.int32),
        dolfinx.fem.coordinate_element(dolfinx.mesh.CellType.interval, 1),
        rho,
        np.arange(len(rho), dtype=np.int64),
    )
    joined = dolfinx.cpp.mesh.Mesh_float64(
        MPI.COMM_SELF, ring.topology._cpp_object, geometry._cpp_object
    )
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(element))


def basix_cell_nodes(mesh: Mesh) -> Indices:
    """Each cell's nodes in Basix's order, which has the ends first."""
    p = mesh.degree
    return np.ascontiguousarray(mesh.cell_nodes[:, [0, p, *range(1, p)]], dtype=np.intc)


class Space:
    """The mixed space of x, y and the flow's fields, with the four Functions that forms read.

    Each of them has a vector Lagrange element of the mesh's degree.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, degree = mesh, mesh.degree
        self.domain = interval_domain(mesh)
        variant = basix.LagrangeVariant.equispaced
        elements = [
            basix.ufl.element("Lagrange", "interval", degree, variant, shape=(at.stop - at.start,))
            for at in mesh.fields.values()
        ]
        self.V = dolfinx.fem.functionspace(self.domain, basix.ufl.mixed_element(elements))
        #: Exact for F1, F2 and F3, whose integrands are polynomials of this degree.
        self.dx = ufl.Measure("dx", self.domain, metadata={"quadrature_degree": 6 * degree - 2})
        self.unknowns = dolfinx.fem.Function(self.V)
        #: The unknowns' rate of change, or their increment in one step.
        self.rate = dolfinx.fem.Function(self.V)
        #: Data that is computed outside UFL. Its x holds the flow's NumPy velocity. Its y holds the
        #: prescribed tangent at an end.
        self.given = dolfinx.fem.Function(self.V)
        #: The unknowns one step before the lagged state, for a scheme of two steps.
        self.previous = dolfinx.fem.Function(self.V)
        self.functions = (self.unknowns, self.rate, self.given, self.previous)

    def field(self, function: Any, name: str) -> Any:
        """One field of a function in this space, or of a sum of them, in UFL."""
        entries = self.mesh.fields[name]
        return ufl.as_vector([function[k] for k in range(entries.start, entries.stop)])

    @cached_property
    def dofs(self) -> Indices:
        """DOLFINx's degree of freedom for each entry of an array with one row per node."""
        ours = self.mesh
        nodes = basix_cell_nodes(ours)[self.domain.topology.original_cell_index]
        dofs = np.empty((ours.nodes, ours.block), dtype=np.int32)
        for k, entries in enumerate(ours.fields.values()):
            dofs[nodes, entries] = self.V.sub(k).dofmap.list.reshape(*nodes.shape, -1)
        return dofs


# Each live domain holds MPI communicators, of which there are only about 2,000.
shared_space = lru_cache(maxsize=4)(Space)
