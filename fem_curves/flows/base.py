"""What every flow provides."""

from dataclasses import dataclass
from typing import ClassVar

import numpy.typing as npt

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError, one_of
from fem_curves.flows.geometry import Expr, Geometry


@dataclass(frozen=True, eq=False)
class Constraint:
    """Holds ∫ `density` ds at its first value by adding a multiple of `direction` to x_t.

    With no `direction`, the curve is pushed along the integral's own gradient.
    """

    density: Expr
    direction: Expr | None = None


@dataclass(frozen=True)
class Flow:
    """A law of motion. Subclass this, or a built-in flow, as a frozen dataclass.

    Numeric fields reach the forms as `g.params.<name>`, so new values compile nothing.
    """

    #: Times scale like size to this power. It sets the solver's units, not the equation.
    order: ClassVar[int] = 4
    #: What a run is checked for: "area" (kept, in the plane) and "energy" (never rising).
    #: A subclass that changes the law does not inherit these; it may declare them again.
    invariants: ClassVar[tuple[str, ...]] = ()

    def terms(self, lagged: Geometry, new: Geometry, chi: Expr) -> dict[str, Expr]:
        """The named integrands of the equation for x: their sum, integrated in ρ, is zero.

        The semi-implicit scheme passes the previous step as `lagged`, so each term must be
        linear in `new`. BDF passes the same state as both.
        """
        raise InputError(
            f"{type(self).__name__} has no law of motion. Write its `terms`, or subclass "
            "fc.GradientFlow, fc.DiffusiveFlow or a built-in flow."
        )

    def extra_velocity(self, g: Geometry) -> Expr | None:
        """A vector added to x_t: implicit under BDF, explicit under the semi-implicit scheme."""
        return None

    def numpy_velocity(self, t: float, points: Array) -> npt.ArrayLike | None:
        """Another vector added to x_t, as an (n, d) array for these (n, d) nodes.

        With a third parameter, `fields`, it also gets the fields at those nodes by name.
        """
        return None

    def constraints(self, g: Geometry) -> dict[str, Constraint]:
        """Integrals that Lagrange multipliers hold fixed."""
        return {}

    def energy(self, g: Geometry) -> Expr:
        """What the flow descends, per unit arclength. By default, length."""
        return 1.0

    def diagnostics(self, g: Geometry) -> dict[str, Expr]:
        """More columns for `Result.diagnostics`: integrands per unit arclength, by name."""
        return {}


def chosen_from(names: object, known: tuple[str, ...]) -> tuple[str, ...]:
    """The quantities to preserve, from one name or several, in the order of those `known`."""
    listed = names if isinstance(names, tuple | list | set) else (names,)
    chosen = {one_of("quantity to preserve", name, known) for name in listed}
    return tuple(name for name in known if name in chosen)
