"""A flow on a space: the one place where the weak form is put together."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl

from fem_curves.curves.curve import Curve
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.fem.assembly import Assembler, FormInputs
from fem_curves.fem.compiling import assemblers
from fem_curves.fem.space import shared_space
from fem_curves.fem.units import Units
from fem_curves.fem.user_terms import check_forms, checked_constraints, checked_terms
from fem_curves.flows import builtin
from fem_curves.flows.base import Flow, numeric_fields
from fem_curves.flows.geometry import Expr, Geometry, Parameter, Parameters
from fem_curves.flows.terms import definition_of_y, weighted_mass

# Places in the run's one Constant. The origin, the flow's parameters and the multipliers follow.
T_LAGGED, T_NEW, SHIFT, _LENGTH, _PER_LENGTH, _SPEED, _ROW_SCALE, _ORIENTATION, _ORIGIN = range(9)
MAX_CONSTRAINTS = 4


class Problem:
    """Builds UFL forms in the user's units from unknowns in the solver's."""

    def __init__(self, curve: Curve, flow: Flow) -> None:
        self.curve, self.flow = curve, flow
        self.space = space = shared_space(curve.nodes, curve.dimension, curve.degree)
        self.units = units = Units.of(curve, flow.order)

        clockwise = curve.dimension == 2 and curve.area < -1e-9 * units.length**2
        values = [0.0, 0.0, 0.0, units.length, 1 / units.length, units.length / units.time]
        values += [units.time / units.length**3, -1.0 if clockwise else 1.0, *units.origin]
        parameters = numeric_fields(flow)
        places = {}
        for name, value in parameters.items():
            places[name] = len(values)
            values.extend(np.atleast_1d(value))
        self._first_multiplier = len(values)
        self.constant = dolfinx.fem.Constant(space.mesh, np.pad(values, (0, MAX_CONSTRAINTS)))
        self._params = Parameters(
            {
                name: self._vector(places[name], len(value))
                if isinstance(value, tuple)
                else Parameter.of(self.constant, places[name])
                for name, value in parameters.items()
            }
        )

        self.inputs = FormInputs(space, np.zeros((2, space.nodes, space.block)), self.constant)
        #: What the forms read: the unknowns, their rate, and the Constant's entries.
        self.unknowns, self.rate = self.inputs.fields
        self.values: Array = self.constant.value
        self.multipliers = self.values[self._first_multiplier :]

        # A user's flow may read anything, but a built-in one's forms follow from these.
        built_in = type(flow).__module__ == builtin.__name__
        choices = tuple(value for name, value in vars(flow).items() if name not in parameters)
        self._key: Hashable = (
            (type(flow).__name__, choices, curve.dimension, curve.degree) if built_in else None
        )

    @cached_property
    def chi(self) -> Expr:
        """The test function of the equation for x, scaled so that its residual is near 1."""
        return self.constant[_ROW_SCALE] * self.halves(ufl.TestFunction(self.space.V))[0]

    @cached_property
    def eta(self) -> Expr:
        """The same for the equation for y."""
        return self.constant[_PER_LENGTH] * self.halves(ufl.TestFunction(self.space.V))[1]

    @cached_property
    def state(self) -> Geometry:
        """The state that `unknowns` holds."""
        return self.geometry(self.space.functions[0])

    def assemblers(
        self,
        purpose: str,
        build_forms: Callable[[], Sequence[Any]],
        before_compiling: Callable[[], None] = lambda: None,
    ) -> list[Assembler]:
        """Compile the forms that serve one `purpose`, and bind them to this problem's values."""
        key = self._key and (self._key, purpose)
        return assemblers(build_forms, self.inputs, key, before_compiling)

    def geometry(self, unknowns: Expr, time: int = T_LAGGED) -> Geometry:
        """The state with these scaled unknowns, at the time in that place of the Constant."""
        X, Y = self.halves(unknowns)
        return Geometry(
            x_centred=self.constant[_LENGTH] * X,
            y=self.constant[_PER_LENGTH] * Y,
            t=self.constant[time],
            rho=ufl.SpatialCoordinate(self.space.mesh)[0],
            params=self._params,
            mesh=self.space.mesh,
            _origin=self._vector(_ORIGIN, self.space.dimension),
            _orientation=self.constant[_ORIENTATION],
        )

    def halves(self, unknowns: Expr) -> tuple[Expr, Expr]:
        """The x and y parts of a function in the mixed space, or of a sum of them."""
        d = self.space.dimension
        X, Y = (ufl.as_vector([unknowns[k] for k in range(start, start + d)]) for start in (0, d))
        return X, Y

    def moving(self, state: Geometry, scaled_velocity: Expr) -> Geometry:
        """`state` as a new state, with an x_t."""
        return replace(state, _velocity=self.constant[_SPEED] * scaled_velocity)

    def terms(self, lagged: Geometry, new: Geometry) -> dict[str, Any]:
        """The flow's own terms, each as a form."""
        return {
            name: term if isinstance(term, ufl.Form) else term * self.space.dx
            for name, term in checked_terms(self.flow, lagged, new, self.chi).items()
        }

    def semidiscrete_state(self) -> Geometry:
        """`state` as a new state too, with the rate of the unknowns as its x_t."""
        return self.moving(self.state, self.halves(self.space.functions[1])[0])

    def check_terms(self, new: Geometry, linear_in: Any = None) -> None:
        """Name the term, if there is one, that the form compiler would fail on."""
        check_forms(self.flow, self.terms(self.state, new), linear_in)
        forms = self.terms(self.state, self.semidiscrete_state()).values()
        if not any(self.space.functions[1] in form.coefficients() for form in forms):
            name = type(self.flow).__name__
            raise InputError(f"No term of {name} holds new.x_t. Add a mass term.")

    def weak_form(self, lagged: Geometry, new: Geometry) -> Any:
        """The residual of both equations: `eq:fd` or `eq:fdel`, or `eq:sd` if the states agree."""
        form = sum(self.terms(lagged, new).values())
        form += definition_of_y(lagged, new, self.eta) * self.space.dx
        for k, force in enumerate(self.constraint_forces(lagged)):
            form += self.constant[self._first_multiplier + k] * force
        return form

    def constraint_forces(self, state: Geometry) -> list[Any]:
        """What each multiplier multiplies in the weak form."""
        return [
            -weighted_mass(constraint.direction, self.chi, state) * self.space.dx
            for constraint in checked_constraints(self.flow, state, MAX_CONSTRAINTS)
        ]

    def constraint_values(self, state: Geometry) -> list[Any]:
        """The integrals that the multipliers hold fixed."""
        return [
            constraint.density * state.speed * self.space.dx
            for constraint in checked_constraints(self.flow, state, MAX_CONSTRAINTS)
        ]

    def _vector(self, start: int, size: int) -> Expr:
        return ufl.as_vector([Parameter.of(self.constant, start + k) for k in range(size)])
