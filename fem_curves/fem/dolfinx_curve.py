"""`DolfinxCurve`, which gives one state of a curve to the user as DOLFINx objects."""

from dataclasses import dataclass, replace
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fem_curves.assembly.space import basix_cell_nodes
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import nodal_tangents
from fem_curves.curves.mesh import Mesh
from fem_curves.errors import InputError


@dataclass(frozen=True)
class DolfinxCurve:
    """A curve as a DOLFINx mesh with Functions on it, in the user's units.

    `Result.to_dolfinx` and `State.to_dolfinx` return one. On its mesh, `ufl.dx` is arclength. The
    Functions are copies, and are Lagrange functions of the mesh's degree.

    Attributes:
        mesh: The curve, as a mesh of intervals in R² or R³ on `MPI.COMM_SELF`. For a surface of
            revolution it is the profile in the (r, z) plane, so integrals need the weight 2πr.
        curvature: The curvature vector κ, which is the normal part of `y`.
        y: The paper's second unknown, x_ρρ / |x_ρ|².
        fields: The flow's own fields by name, each as a scalar Function.
        t: The time.

    Example:
        >>> import fem_curves as fc, dolfinx, ufl
        >>> d = fc.evolve(fc.shapes.circle(nodes=256), fc.CurveShortening(), 0.375).to_dolfinx()
        >>> turning = dolfinx.fem.form(ufl.sqrt(ufl.dot(d.curvature, d.curvature)) * ufl.dx)
        >>> print(f"{dolfinx.fem.assemble_scalar(turning):.2f}")
        6.28
    """

    mesh: Any
    curvature: Any
    y: Any
    fields: dict[str, Any]
    t: float


def dolfinx_curve(
    t: float, ours: Mesh, points: Array, y: Array, fields: dict[str, Array], degree: int | None
) -> DolfinxCurve:
    """Nodal values on the mesh `ours` as DOLFINx objects, of that mesh's degree or of degree 1."""
    dimension = ours.dimension
    if dimension > 3:
        raise InputError(
            f"DOLFINx has no mesh in R^{dimension}. fc.weak_form gives the curve as a Function on "
            "the parameter interval."
        )
    if degree not in (None, 1, ours.degree):
        raise InputError(f"degree must be 1 or the run's own, {ours.degree}, and not {degree!r}.")
    tangents = nodal_tangents(ours, points)
    curvature = y - np.sum(y * tangents, axis=1, keepdims=True) * tangents
    if degree == 1:
        ours = replace(ours, cell_ends=np.union1d(ours.rho, [1.0]), degree=1)

    def element(shape: tuple[int, ...]) -> Any:
        variant = basix.LagrangeVariant.equispaced
        return basix.ufl.element("Lagrange", "interval", ours.degree, variant, shape=shape or None)

    cells = basix_cell_nodes(ours).astype(np.int64)
    mesh = dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, cells, ufl.Mesh(element((dimension,))), np.array(points, order="C")
    )

    def function(name: str, values: Array) -> Any:
        space = dolfinx.fem.functionspace(mesh, element(values.shape[1:]))
        made = dolfinx.fem.Function(space, name=name)
        by_cell = values[cells[mesh.topology.original_cell_index]]
        made.x.array.reshape(values.shape)[space.dofmap.list] = by_cell
        return made

    made = {name: function(name, values) for name, values in fields.items()}
    return DolfinxCurve(mesh, function("curvature", curvature), function("y", y), made, t)
