"""The method of manufactured solutions, which `fc.convergence` uses.

For a chosen x(ρ, t), the flow's own terms are evaluated at that solution and subtracted from the
residual. The chosen x then solves the forced equations exactly, and a run's errors can be measured
against it. The paper's forcings f_cd and f_el are of this kind.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fem_curves.errors import InputError, one_of
from fem_curves.fem.units import T_NEW, Constants
from fem_curves.fem.user_terms import checked_terms
from fem_curves.fem.weak_form import WeakForm
from fem_curves.geometry.curve import Curve, mesh_of, parameters
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.model.boundary import Boundary
from fem_curves.model.end_condition import EndCondition
from fem_curves.model.end_law import directions, normals_to
from fem_curves.model.flow import Flow
from fem_curves.model.geometry import (
    Expr,
    Geometry,
    Parameters,
    as_dict,
    error_context,
    shaped,
    with_context,
)
from fem_curves.model.terms import lumped

type ExactSolution = Callable[[Expr, Expr], Expr]


def initial_curve(exact: ExactSolution, nodes: int, closed: bool = True) -> Curve:
    """The interpolant of `exact` at time 0."""
    interval = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    with error_context("The exact solution", exact):
        x = ufl.as_vector(exact(ufl.SpatialCoordinate(interval)[0], ufl.variable(ufl.as_ufl(0.0))))
        ring = np.array([[x_i((rho,)) for x_i in x] for rho in [*parameters(nodes), 1.0]])
        if closed and np.abs(ring[-1] - ring[0]).max() > 1e-9 * np.ptp(ring, axis=0).max():
            raise ValueError("it must have period 1 in rho, but x(1, 0) differs from x(0, 0).")
    return Curve(ring[:-1]) if closed else Curve(ring, closed=False)


def check_ends(exact: ExactSolution, boundary: Boundary, t_end: float) -> None:
    """Raise an InputError unless `exact` meets the end conditions, at four times up to `t_end`.

    The forcing acts only along the curve, and so cannot make up for a violated end condition.
    """
    interval = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    rho, d = ufl.SpatialCoordinate(interval)[0], boundary.curve.dimension
    if mesh_of(boundary.curve).periodic:
        raise InputError("No forcing is derived for periodic ends. Use a closed curve, or mirrors.")
    for t in np.linspace(0, t_end, 4).tolist():
        x = ufl.as_vector(exact(rho, ufl.variable(ufl.as_ufl(t))))
        for k, end in enumerate(boundary.conditions):
            position, x_rho, x_rho_rho = (
                np.array([expand_derivatives(f[n])((float(k),)) for n in range(d)], float)
                for f in (x, x.dx(0), x.dx(0).dx(0))
            )
            for what, gaps in _conditions(end, t, position, x_rho, x_rho_rho).items():
                if (np.abs(gaps) > 1e-9 * np.linalg.norm(x_rho)).any():
                    raise InputError(f"The exact solution must {what} at rho = {k}, t = {t:g}.")


def _conditions(
    end: EndCondition, t: float, position: Array, x_rho: Array, x_rho_rho: Array
) -> dict[str, Any]:
    """The residuals of the conditions that `end` imposes, keyed by words for a message.

    `position`, `x_rho` and `x_rho_rho` are those of the exact solution at the end.
    """
    held, properties, d = (
        end.law.at(t, position - end.site.point),
        end.site.properties,
        len(position),
    )
    if end.law.is_loaded and not properties.sampler:
        raise InputError("No forcing is derived for an end that bears a force under this flow.")
    if end.law.has_flux:
        raise InputError("No forcing is derived for an end with a given flux.")
    y_zero: Any = [x_rho] * (properties.order > 2)
    if held.tangent is None and (
        properties.bends if properties.sampler else not end.law.moves or properties.order > 2
    ):
        y_zero = np.eye(d)
    across = () if held.tangent is None else normals_to(held.tangent)
    return {
        "stay in place": held.gaps,
        "have x_ρρ = 0 where y is held": directions(y_zero, d) @ x_rho_rho,
        "keep the tangent, which may have to be given,": directions(across, d) @ x_rho,
    }


class ManufacturedForm(WeakForm):
    """A flow's weak form, with the forcing that makes `exact` its solution.

    Args:
        exact: The solution x(ρ, t), in UFL.
        fields: Exact solutions for the flow's fields, by name. Any other field is taken to be zero.
        lumps_forcing: Whether the forcing is the paper's ∫π^h[f · χ]. Otherwise it is integrated
            by the same quadrature as the flow's terms.
        mesh, flow, constants: As for `WeakForm`.
    """

    includes_end_forces = True

    def __init__(
        self,
        exact: ExactSolution,
        fields: Mapping[str, ExactSolution],
        lumps_forcing: bool,
        mesh: Mesh,
        flow: Flow,
        constants: Constants,
    ) -> None:
        super().__init__(mesh, flow, constants)
        self._exact, self._exact_fields, self._lumped = exact, fields, lumps_forcing

    def exact_state(self, at_time_of: Geometry) -> Geometry:
        """The exact solution, with its rates of change, at the time of the given state."""
        g, t = at_time_of, ufl.variable(at_time_of.t)
        x = ufl.as_vector(self._exact(g.rho, t))
        y = x.dx(0).dx(0) / ufl.dot(x.dx(0), x.dx(0))
        fields = dict.fromkeys(self._fields, ufl.as_ufl(0.0) * t)
        for name, exact in self._exact_fields.items():
            with error_context(f"The exact {name}", exact):
                fields[one_of("field", name, self._fields)] = shaped(exact(g.rho, t), (), "it")
        rates = {name: ufl.diff(value, t) for name, value in fields.items()}
        state = replace(g, x_centred=x - g.context.origin, y=y, fields=Parameters(fields, "fields"))
        return with_context(state, velocity=ufl.diff(x, t), field_rates=Parameters(rates, "fields"))

    def first_values(self) -> dict[str, Expr]:
        exact = self.exact_state(self.state).fields
        return {name: getattr(exact, name) for name in self.space.mesh.evolving}

    def residual(self, lagged: Geometry, new: Geometry) -> Any:
        exact = self.exact_state(lagged)
        if self._lumped:
            forcing = lumped(ufl.dot(self._strong_residual(exact), self.chi), lagged)
        elif self.step_data:
            forcing = sum(self.terms(*self._exact_step(lagged, new)).values())
        else:
            forcing = sum(self.terms(exact, exact).values())
        return super().residual(lagged, new) - forcing

    def _exact_step(self, lagged: Geometry, new: Geometry) -> tuple[Geometry, Geometry]:
        """The exact solution as the states of one step, for a flow that has no form but a discrete.

        The forcing then cancels the scheme's error in time, and only that in space is measured.
        """
        before, after = self.exact_state(lagged), self.exact_state(new)
        previous = self.exact_state(self.as_lagged(lagged).previous)
        changes = {k: f - getattr(before.fields, k) for k, f in as_dict(after.fields).items()}
        return with_context(before, previous=previous), with_context(
            after,
            velocity=(after.x_centred - before.x_centred) / new.dt,
            field_rates=Parameters({k: f / new.dt for k, f in changes.items()}, "fields"),
            increment=None,
        )

    def constraint_values(self, state: Geometry) -> list[Any]:
        """The constrained integrals minus those of the exact solution, which may vary in time."""
        exact = self.exact_state(replace(state, t=self.constant[T_NEW]))
        pairs = zip(super().constraint_values(state), super().constraint_values(exact), strict=True)
        return [value - target for value, target in pairs]

    def squared_errors(self, gauss_points: int) -> dict[str, Any]:
        """∫|e|² and ∫|e_ρ|², for the errors e of x, of y and of each field that was given."""
        exact = self.exact_state(self.state)
        dx = self.space.dx(metadata={"quadrature_degree": 2 * gauss_points - 1})
        x, y = exact.x_centred - self.state.x_centred, exact.y - self.state.y
        errors = {"x": x, "x_rho": x.dx(0), "y": y, "y_rho": y.dx(0)}
        for name in self._exact_fields:
            error = getattr(exact.fields, name) - getattr(self.state.fields, name)
            errors |= {f"field {name}": error, f"slope of {name}": error.dx(0)}
        return {name: ufl.inner(error, error) * dx for name, error in errors.items()}

    def _strong_residual(self, exact: Geometry) -> Expr:
        """The paper's forcing f, in strong form.

        The terms sum to a · χ + b · χ_ρ, and so f = a − b_ρ. The components of a and b are found by
        putting unit vectors in the place of χ and χ_ρ.
        """
        d = exact.dimension
        element = basix.ufl.element("Lagrange", "interval", 1, shape=(d,))
        chi = ufl.Coefficient(ufl.FunctionSpace(self.space.domain.ufl_domain(), element))
        exact = with_context(exact, tests=Parameters({"x": chi}))
        with error_context("Lumped forcing, which needs every term to be an integrand"):
            lagged = self.as_lagged(exact)
            new = with_context(exact, velocity=exact.x_t - lagged.added_velocity)
            terms = expand_derivatives(sum(checked_terms(self.flow, lagged, new, chi).values()))

        def tested_by(value: Array, slope: Array) -> Expr:
            gradient = ufl.as_matrix(slope[:, None].tolist())
            return ufl.replace(terms, {chi: ufl.as_vector(value.tolist()), ufl.grad(chi): gradient})

        f = []
        for unit in np.eye(d):
            a, b = tested_by(unit, 0 * unit), tested_by(0 * unit, unit)
            f.append(a if isinstance(b, ufl.classes.Zero) else a - b.dx(0))
        return ufl.as_vector(f)
