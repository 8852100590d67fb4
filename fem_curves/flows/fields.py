"""More unknowns on the curve, each declared by the method that states its equation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ufl import dot

from fem_curves.errors import InputError
from fem_curves.flows.geometry import Expr, Geometry

type Equation = Callable[[Any, Geometry, Geometry, Expr], Expr]

# A frame's file has arrays of these names.
_TAKEN = {"x", "y", "curvature", "points", "connectivity", "offsets", "cell_ends"}


@dataclass(frozen=True)
class Field:
    equation: Equation
    #: None for an algebraic field.
    initial: float | Callable[[Geometry], Expr] | None
    conserved: bool
    #: What calling it by its name does, if that is not `equation`: see `released.py`.
    method: Equation | None = None

    def __get__(self, flow: object, owner: type) -> Any:
        """On a flow it is the method again, so that a subclass can build on it with `super()`."""
        return self if flow is None else (self.method or self.equation).__get__(flow, owner)


def field(
    equation: Equation | None = None,
    /,
    *,
    initial: float | Callable[[Geometry], Expr] | None = None,
    conserved: bool = True,
) -> Any:
    """Makes a flow's method `name(self, lagged, new, phi)` the equation of `g.fields.name`.

    The method returns an integrand per unit arclength, linear in the test function `phi`.

    Args:
        initial: A number, or a function of `g`. With it the field evolves, and the integrand is
            its rate of change, tested by `phi`. Without it the field is algebraic, and the
            integrand's integral is zero.
        conserved: Whether an evolving field is an amount per length, which stretching dilutes.
    """
    if equation is None:
        return lambda method: Field(method, initial, conserved)
    if not callable(equation):
        raise InputError(f"Name a field's first value: @fc.field(initial={equation!r}).")
    return Field(equation, initial, conserved)


def declared_fields(flow: object) -> dict[str, Field]:
    """In the order of their first declaration, each with its last."""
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


def transport(name: str, lagged: Geometry, new: Geometry, phi: Expr, conserved: bool) -> Expr:
    """The rate of change, per unit arclength, of a field whose matter moves only with the normal.

    The nodes slide through that matter at the speed x_t · τ.
    """
    value, rate = getattr(lagged.fields, name), getattr(new._field_rates, name)
    sliding = dot(new.x_t - lagged.added_velocity, lagged.tangent)
    if not conserved:
        return (rate - sliding * lagged.d_ds(value)) * phi
    stretching = dot(lagged.d_ds(new.x_t), lagged.tangent)
    return (rate + stretching * value) * phi + sliding * value * lagged.d_ds(phi)
