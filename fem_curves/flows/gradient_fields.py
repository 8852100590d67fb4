"""`gradient_field`, a field that descends the same energy as the curve.

For the energy ∫ e(c, c_s) ds, the field c gets the chemical potential μ = ∂e/∂c − (∂e/∂c_s)_s as a
second field. Its material derivative is then (m μ_s)_s if it is conserved, and −m μ otherwise.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from fem_curves.errors import InputError, finite
from fem_curves.flows.energy import EnergyFlow, energy_variation
from fem_curves.flows.fields import Field, Initial
from fem_curves.flows.geometry import Expr, Geometry
from fem_curves.flows.user_errors import shaped

type Mobility = float | Callable[[Geometry], Expr]


def gradient_field(initial: Initial, mobility: Mobility = 1, conserved: bool = True) -> Any:
    """Declares a field whose equation is derived from the flow's energy.

    Assign the result in the body of a flow from an energy, as in `c = fc.gradient_field(0.5)`. The
    energy may then read `g.fields.c` and `g.d_ds(g.fields.c)`. The chemical potential is a further
    field, `mu_c`. Nothing flows through the ends of an open curve.

    Args:
        initial: A number, a function of `g`, or a value for each node of the curve.
        mobility: A positive number, or a function of `g` such as `lambda g: g.params.m`.
        conserved: True gives the Cahn–Hilliard equation for an amount per length, or per area on a
            surface. False gives the Allen–Cahn equation.

    Raises:
        InputError: If there is no initial value, or the mobility is negative.

    Example:
        Two phases separate on a circle, and the energy falls.

        >>> import fem_curves as fc
        >>> class TwoPhases(fc.DiffusiveFlow):
        ...     c = fc.gradient_field(initial=lambda g: 0.1 * g.x[0])
        ...
        ...     def energy(self, g):
        ...         return 20 + 0.1 * g.d_ds(g.fields.c) ** 2 + (1 - g.fields.c**2) ** 2
        >>> result = fc.evolve(fc.shapes.circle(nodes=128), TwoPhases(), t_end=5)
        >>> print(f"{result.fields['c'][-1].max():.1f}")
        1.0
    """
    if initial is None:
        raise InputError("A gradient field evolves, and so needs an initial value.")
    if not callable(mobility) and finite("mobility", mobility) < 0:
        raise InputError(f"The mobility of a field cannot be negative, and is {mobility:g}.")
    return _Declaration(initial, mobility, conserved)


class _Declaration:
    """Replaces itself by the field and its potential, once Python tells it the field's name."""

    def __init__(self, initial: Initial, mobility: Mobility, conserved: bool) -> None:
        self._initial, self._mobility, self._conserved = initial, mobility, conserved

    def __set_name__(self, owner: type, name: str) -> None:
        potential = f"mu_{name}"
        if potential in vars(owner):
            raise InputError(f"{owner.__name__}.{potential} is the name of {name}'s potential.")
        descent = partial(self._descent, potential)
        setattr(owner, name, Field(descent, self._initial, self._conserved, potential=potential))
        setattr(owner, potential, Field(partial(_definition_of_potential, name), None, False))

    def _descent(self, potential: str, flow: Any, g: Geometry, new: Geometry, phi: Expr) -> Expr:
        mobility = self._mobility(g) if callable(self._mobility) else self._mobility
        mu = getattr(new.fields, potential)
        tested = g.d_ds(mu) * g.d_ds(phi) if self._conserved else mu * phi
        return -shaped(mobility, (), "the mobility") * tested


def _definition_of_potential(name: str, flow: Any, g: Geometry, new: Geometry, phi: Expr) -> Expr:
    if not isinstance(flow, EnergyFlow):
        raise InputError(
            "a gradient field needs a flow whose curve feels the same energy. Subclass "
            "fc.GradientFlow or fc.DiffusiveFlow."
        )
    variation = energy_variation(flow, g).in_field(name, phi, g.d_ds(phi))
    if new.context.increment:
        variation += new.context.increment.changes_but_in_x(variation)
    return getattr(new.fields, f"mu_{name}") * phi - variation
