"""Fields: a flow's own scalar unknowns, each declared by the method that states its equation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MethodType
from typing import Any

import numpy as np
import numpy.typing as npt
import ufl
from ufl import dot

from fem_curves.curves.curve import Curve, carrying, fields_of
from fem_curves.curves.revolution import Measure
from fem_curves.errors import InputError, one_of
from fem_curves.flows.geometry import Expr, Geometry

type Equation = Callable[[Any, Geometry, Geometry, Expr], Expr]

type Initial = npt.ArrayLike | Callable[[Geometry], Expr] | None

# A field may not have one of these names, because a frame's file has arrays with them.
_TAKEN = {"x", "y", "curvature", "points", "connectivity", "offsets", "cell_ends"}
# Upwinding is half switched on where c changes by its own size over this fraction of a cell. With a
# value a third smaller, the concentration in `test_a_concentration_stays_positive_on_new_surface`
# is no longer safely positive.
_STEEP = 0.45


@dataclass(frozen=True)
class Field:
    """The declaration of one field, which `fc.field` puts in the place of the flow's method."""

    equation: Equation
    #: The initial value, or None for an algebraic field.
    initial: Initial
    conserved: bool
    #: The method that `flow.<name>` gives, if that is not `equation`: see `released.py`.
    method: Equation | None = None
    #: Whether the equation is integrated with mass lumping.
    lumped: bool = False
    #: For a field from `gradient_field`, the name of the field that holds its chemical potential.
    potential: str | None = None

    @property
    def is_listed(self) -> bool:
        """Whether `initial` has a value for each node."""
        return isinstance(self.initial, list | tuple | np.ndarray) and np.ndim(self.initial) > 0

    def __get__(self, flow: object, owner: type) -> Any:
        """On an instance, give the method again, so that a subclass can call it with `super()`."""
        return self if flow is None else MethodType(self.method or self.equation, flow)


def with_first_fields(curve: Curve, flow: object, given: object) -> Curve:
    """A copy of `curve` that carries the nodal initial values of the fields.

    Values in `given` take precedence over those that the curve carries already, and those over the
    ones that the flow lists as `initial`.
    """
    if not isinstance(given, Mapping | None):
        raise InputError("fields takes a dict: the name of a field, and its value at each node.")
    evolving = {k: each for k, each in declared_fields(flow).items() if each.initial is not None}
    listed = {name: each.initial for name, each in evolving.items() if each.is_listed}
    fields = {}
    for name, values in {**listed, **fields_of(curve), **(given or {})}.items():
        one_of("evolving field", name, evolving)
        if (shape := np.asarray(values, dtype=object).shape) != (curve.nodes,):
            raise InputError(
                f"The first values of {name} have the shape {shape}. Give one for each of "
                f"the curve's {curve.nodes:,} nodes."
            )
        if (array := np.asarray(values)).dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise InputError(f"The first values of {name} must be finite, real numbers.")
        fields[name] = array.astype(float)
    return carrying(curve, fields) if fields else curve


def field(
    equation: Equation | None = None,
    /,
    *,
    initial: Initial = None,
    conserved: bool = True,
    lumped: bool = False,
) -> Any:
    """Makes a flow's method `name(self, lagged, new, phi)` the equation of `g.fields.name`.

    The method returns an integrand per unit arclength, linear in the test function `phi`. It may
    also return a whole form, which is an integral in ρ, as a term may.

    Args:
        equation: The method, which Python passes if the decorator is used without parentheses.
        initial: A number, a function of `g`, or a value for each node of the curve. With it the
            field evolves, and the integrand is its rate of change, tested by `phi`. Without it
            the field is algebraic, and the integrand's integral is zero.
        conserved: Whether an evolving field is an amount per length, which stretching dilutes.
        lumped: Whether to integrate the equation with mass lumping, as `fc.flows.lumped` does.
    """
    if equation is None:
        return lambda method: Field(method, initial, conserved, lumped=lumped)
    if not callable(equation):
        raise InputError(f"Name a field's first value: @fc.field(initial={equation!r}).")
    return Field(equation, initial, conserved, lumped=lumped)


def declared_fields(flow: object) -> dict[str, Field]:
    """The flow's fields by name. One that a subclass overrides keeps its place in the order."""
    members = {
        name: value for kind in type(flow).__mro__[::-1] for name, value in vars(kind).items()
    }
    found = {name: value for name, value in members.items() if isinstance(value, Field)}
    for kind in type(flow).__mro__:
        for name, value in vars(kind).items():
            if isinstance(value, Field) and (name in _TAKEN or name not in found):
                why = (
                    "is a name that is taken"
                    if name in _TAKEN
                    else "overrides a field without @fc.field"
                )
                raise InputError(f"{type(flow).__name__}.{name} {why}.")
    return found


def transport(
    name: str, lagged: Geometry, new: Geometry, phi: Expr, conserved: bool, measure: Measure
) -> Expr:
    """The material derivative of an evolving field, tested by `phi`, per unit arclength.

    The field's material moves only in the normal direction, and the nodes slide through it at the
    speed x_t · τ. A conserved field is also diluted as the curve stretches.
    """
    value, rate = getattr(lagged.fields, name), getattr(new.context.field_rates, name)
    sliding = dot(new.x_t - lagged.added_velocity, lagged.tangent)
    if not conserved:
        return (rate - sliding * lagged.d_ds(value)) * phi
    stretching = dot(lagged.d_ds(new.x_t), lagged.tangent) + measure.dilation(new.x_t, lagged.x)
    flux = sliding * value
    if name in lagged.context.concentrations and not new.context.increment:
        flux += _upwinding(value, lagged) * abs(sliding)
    return (rate + stretching * value) * phi + flux * lagged.d_ds(phi)


def _upwinding(c: Expr, g: Geometry) -> Expr:
    """The upwind flux per unit speed: the change of c over a cell, where that is as large as c.

    Elsewhere the flux is negligible. Without it, a concentration turns negative at the foot of a
    steep front.
    """
    change = abs(ufl.JacobianDeterminant(g.mesh)) * c.dx(0)
    steepness = (_STEEP * change / (abs(c) + 1e-300)) ** 4
    return steepness / (1 + steepness) * change
