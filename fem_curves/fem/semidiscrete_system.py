"""`SemidiscreteSystem`, a flow's equations as DOLFINx objects in the user's units."""

from dataclasses import dataclass, field, replace
from typing import Any

import dolfinx
import numpy as np

from fem_curves.assembly.space import Space
from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.constants import ROW_SCALE, T_LAGGED, Constants
from fem_curves.fem.dolfinx_curve import DolfinxCurve, dolfinx_curve
from fem_curves.fem.problem import Problem
from fem_curves.fem.units import Units
from fem_curves.fem.weak_form import WeakForm
from fem_curves.flows.geometry import Expr, Geometry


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
        return dolfinx_curve(t, mesh, mesh.x(rows), mesh.y(rows), fields, degree)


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
