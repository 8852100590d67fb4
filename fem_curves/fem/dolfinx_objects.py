"""`DolfinxCurve` and `SemidiscreteSystem`, which give a state and a flow as DOLFINx objects."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fem_curves.errors import InputError
from fem_curves.fem.assembler import Space
from fem_curves.fem.problem import Problem
from fem_curves.fem.units import ROW_SCALE, T_LAGGED, Constants, Units
from fem_curves.fem.weak_form import WeakForm
from fem_curves.geometry.curve import Curve, computed_curve
from fem_curves.geometry.measures import nodal_tangents
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.model.geometry import Expr, Geometry

# --------------------------------------------------------------------------------------------------
# `DolfinxCurve`, which gives one state of a curve to the user as DOLFINx objects.


@dataclass(frozen=True)
class DolfinxCurve:
    """A curve as a DOLFINx mesh with Functions on it, in the user's units.

    `Result.to_dolfinx` and `State.to_dolfinx` return one. On its mesh, `ufl.dx` is arclength. The
    Functions are copies, and are Lagrange functions of the mesh's degree.

    Attributes:
        mesh: The curve, as a mesh of intervals in R² or R³ on `MPI.COMM_SELF`. For a surface of
            revolution it is the profile in the (r, z) plane, so integrals need the weight 2πr.
            The edges of a network, and the pieces of a curve, are separate parts of the mesh.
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


#: A mesh, with x, y and the fields at its nodes.
type NodalValues = tuple[Mesh, Array, Array, dict[str, Array]]


def dolfinx_curve(t: float, curves: Sequence[NodalValues], degree: int | None) -> DolfinxCurve:
    """One DOLFINx mesh with all the `curves`, of their own degree or of degree 1."""
    meshes, xs, ys, extras = zip(*curves, strict=True)
    dimension, own_degree = meshes[0].dimension, meshes[0].degree
    if dimension > 3:
        raise InputError(
            f"DOLFINx has no mesh in R^{dimension}. fc.weak_form gives the curve as a Function on "
            "the parameter interval."
        )
    if degree not in (None, 1, own_degree):
        raise InputError(f"degree must be 1 or the run's own, {own_degree}, and not {degree!r}.")
    degree, points, y = degree or own_degree, np.vstack(xs), np.vstack(ys)
    fields = {name: np.hstack([each[name] for each in extras]) for name in extras[0]}
    tangents = np.vstack(list(map(nodal_tangents, meshes, xs)))
    curvature = y - np.sum(y * tangents, axis=1, keepdims=True) * tangents
    firsts = np.cumsum([0, *map(len, xs[:-1])])
    cells = np.vstack([first + k.cell_nodes for first, k in zip(firsts, meshes, strict=True)])
    if degree == 1:
        cells = np.stack((cells[:, :-1], cells[:, 1:]), axis=-1).reshape(-1, 2)
    cells = np.ascontiguousarray(cells[:, [0, degree, *range(1, degree)]], np.int64)  # Ends first.

    def element(shape: tuple[int, ...]) -> Any:
        variant = basix.LagrangeVariant.equispaced
        return basix.ufl.element("Lagrange", "interval", degree, variant, shape=shape or None)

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


# --------------------------------------------------------------------------------------------------
# `SemidiscreteSystem`, a flow's equations as DOLFINx objects in the user's units.


class _InUserUnits(WeakForm):
    """The weak form without the solver's scaling, and with a Constant of its own for the time."""

    def __init__(self, problem: Problem) -> None:
        units = Units(np.zeros(problem.mesh.dimension), length=1.0, time=1.0, speeds={})
        constants = Constants(problem.flow, problem.properties, units)
        constants.values[ROW_SCALE] = 1
        super().__init__(problem.mesh, problem.flow, constants, Space(problem.mesh))
        self.t = dolfinx.fem.Constant(self.space.domain, np.float64(0))

    def geometry(self, unknowns: Expr, time: int = T_LAGGED) -> Geometry:
        return replace(super().geometry(unknowns, time), t=self.t)


@dataclass(frozen=True, eq=False)
class SemidiscreteSystem:
    """A flow's equations F(u, u_t) = 0 in UFL, in the user's units. `weak_form` returns one.

    Attributes:
        mesh: The periodic interval 0 ≤ ρ ≤ 1, as a DOLFINx mesh on `MPI.COMM_SELF`.
        V: The mixed function space of x, y and the flow's fields.
        names: The name of each subspace of `V`, in order.
        u: The state, as a Function in `V`. It starts as a run would.
        u_t: The Function that stands for the time derivative of `u`. It starts at zero.
        t: The Constant that stands for the time. It starts at zero.
        F: The residual, as a UFL form that is linear in a test function from `V`.
        geometry: The `Geometry` of `u`, for writing further forms.
    """

    mesh: Any
    V: Any
    names: tuple[str, ...]
    u: Any
    u_t: Any
    t: Any
    F: Any
    geometry: Geometry
    _space: Space = field(repr=False)

    def curve(self) -> Curve:
        """The `Curve` that `u` now describes."""
        mesh = self._space.mesh
        return computed_curve(mesh, mesh.x(self.u.x.array[self._space.dofs]))

    def to_dolfinx(self, degree: int | None = None) -> DolfinxCurve:
        """The state that `u` now describes, as a curve in space with Functions on it.

        Args:
            degree: As for `Result.to_dolfinx`.
        """
        mesh, rows = self._space.mesh, self.u.x.array[self._space.dofs]
        t, fields = float(self.t.value), mesh.extra_fields(rows)
        return dolfinx_curve(t, [(mesh, mesh.x(rows), mesh.y(rows), fields)], degree)


def semidiscrete_system(problem: Problem, unknowns: Array) -> SemidiscreteSystem:
    """The equations of `problem`, starting from these `unknowns` in the solver's units."""
    weak = _InUserUnits(problem)
    space, units, mesh, new = weak.space, problem.units, problem.mesh, weak.semidiscrete_state()
    weak.check_terms(new)
    if weak.constraint_values(weak.state):
        raise InputError(
            f"{type(problem.flow).__name__} has constraints, whose multipliers are in no "
            "function space. Leave them out, and add them in your own loop."
        )
    values = unknowns.copy()
    mesh.x(values)[:], mesh.y(values)[:] = units.x(mesh.x(values)), units.y(mesh.y(values))
    space.unknowns.x.array[space.dofs] = values
    return SemidiscreteSystem(
        mesh=space.domain,
        V=space.V,
        names=tuple(mesh.fields),
        u=space.unknowns,
        u_t=space.rate,
        t=weak.t,
        F=weak.residual(weak.state, new),
        geometry=weak.state,
        _space=space,
    )
