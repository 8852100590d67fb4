"""The periodic interval mesh, and the mixed space for (x, y) on it."""

from functools import cached_property, lru_cache
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fem_curves import limits
from fem_curves.curves.elements import Indices
from fem_curves.errors import InputError


def periodic_interval(cells: int) -> Any:
    """A mesh of [0, 1] whose ends are one vertex, so that `f.dx(0)` is ∂f/∂ρ.

    It pairs the topology of a ring with the geometry of an interval, and needs no constraints.
    """
    element = basix.ufl.element("Lagrange", "interval", 1, shape=(1,))
    left = np.arange(cells, dtype=np.int64)
    rho = np.arange(cells + 1)[:, None] / cells
    ring = dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, np.column_stack((left, (left + 1) % cells)), ufl.Mesh(element), rho[:-1]
    )
    order = ring.topology.original_cell_index
    geometry = dolfinx.mesh.create_geometry(
        dolfinx.common.IndexMap(MPI.COMM_SELF, cells + 1),
        np.column_stack((order, order + 1)).astype(np.int32),
        dolfinx.fem.coordinate_element(dolfinx.mesh.CellType.interval, 1),
        rho,
        np.arange(cells + 1, dtype=np.int64),
    )
    joined = dolfinx.cpp.mesh.Mesh_float64(
        MPI.COMM_SELF, ring.topology._cpp_object, geometry._cpp_object
    )
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(element))


class Space:
    """Two vector Lagrange elements on the periodic mesh.

    Outside DOLFINx a function in it is a (nodes, 2d) array: one row a node, x and then y.
    """

    def __init__(self, nodes: int, dimension: int, degree: int) -> None:
        self.nodes, self.dimension, self.degree = nodes, dimension, degree
        self.block = 2 * dimension
        matrix_bytes = 8 * nodes * (degree + 2) * self.block**2
        if matrix_bytes > limits.MAX_MATRIX_BYTES:
            raise InputError(
                f"{nodes:,} nodes of degree {degree} in R^{dimension} need a matrix of "
                f"{matrix_bytes / 1e9:.1f} GB; the limit is {limits.MAX_MATRIX_BYTES / 1e9:g} GB. "
                "Use fewer nodes."
            )
        cells = nodes // degree
        self.mesh = periodic_interval(cells)
        vector = basix.ufl.element(
            "Lagrange", "interval", degree, basix.LagrangeVariant.equispaced, shape=(dimension,)
        )
        self.V = dolfinx.fem.functionspace(self.mesh, basix.ufl.mixed_element([vector, vector]))
        #: Exact for F1, F2 and F3, whose integrands are polynomials of this degree.
        self.dx = ufl.Measure("dx", self.mesh, metadata={"quadrature_degree": 6 * degree - 2})
        #: The unknowns, and their rate of change or increment.
        self.functions = (dolfinx.fem.Function(self.V), dolfinx.fem.Function(self.V))

        ends_first = np.array([0, degree, *range(1, degree)])
        #: The nodes of each cell, cells along the curve and nodes in Basix's order.
        self.cell_nodes = ((degree * np.arange(cells)[:, None] + ends_first) % nodes).astype("i4")
        #: ρ at both ends of each of those cells.
        self.cell_ends = np.empty((cells, 2))
        order, geometry = self.mesh.topology.original_cell_index, self.mesh.geometry
        self.cell_ends[order] = geometry.x[geometry.dofmaps[0], 0]

    @cached_property
    def dofs(self) -> Indices:
        """DOLFINx's number for each entry of a (nodes, 2d) array."""
        order = self.mesh.topology.original_cell_index
        # Within a cell: x at every node, then y at every node.
        local = self.V.dofmap.list.reshape(len(order), 2, self.degree + 1, self.dimension)
        dofs = np.empty((self.nodes, 2, self.dimension), dtype=np.int32)
        dofs[self.cell_nodes[order]] = local.transpose(0, 2, 1, 3)
        return dofs.reshape(self.nodes, self.block)


# Each live mesh holds MPI communicators, of which there are only about 2,000.
shared_space = lru_cache(maxsize=4)(Space)
