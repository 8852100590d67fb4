"""The base class of all flows, and the constraints that a flow may impose."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy.typing as npt

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError, one_of
from fem_curves.flows.class_defaults import honour_class_defaults
from fem_curves.flows.geometry import Expr, Geometry


@dataclass(frozen=True, eq=False)
class Constraint:
    """Holds the integral ∫ `density` ds at its initial value, by a Lagrange multiplier.

    Args:
        density: The integrand per unit arclength, as a UFL expression. It may instead be "area",
            or "volume" for a surface of revolution, to hold that of the region which the curve
            encloses with its walls.
        direction: A vector, of which the multiplier adds a multiple to x_t. By default the curve is
            pushed along the gradient of the integral itself.
    """

    density: Expr
    direction: Expr | None = None


class ConstraintWithGradient(Constraint):
    """A constraint whose `direction` is the integral's gradient, and acts as a force.

    Its multiplier is then a tension or a pressure, whatever factor the flow puts on x_t.
    """


@dataclass(frozen=True)
class Flow:
    """A law of motion. Subclass this, or a built-in flow, as a frozen dataclass.

    Numeric fields reach the forms as `g.params.<name>`, so new values need no compilation. A
    subclass needs `@dataclass(frozen=True)` to add a parameter, but not to change a default.

    Example:
        This is curve shortening, under which the unit circle has the radius √(1 − 2t).

        >>> import fem_curves as fc
        >>> from fem_curves.flows import weighted_mass
        >>> class Shortening(fc.Flow):
        ...     order = 2
        ...
        ...     def terms(self, lagged, new, chi):
        ...         return {"law": weighted_mass(new.x_t - new.y, chi, lagged)}
        >>> result = fc.evolve(fc.shapes.circle(nodes=128), Shortening(), t_end=0.375)
        >>> print(f"{result.final.points[:, 0].max():.2f}")
        0.50
    """

    #: The order of the equation: times scale like size to this power. It sets the solver's units,
    #: and says how many conditions an end needs. It adds no term to the equation.
    order: ClassVar[int] = 4
    #: The properties that a run is checked for: "area" (which is kept, in the plane) and "energy"
    #: (which never rises). A subclass that changes the law of motion does not inherit them, but may
    #: declare them again.
    invariants: ClassVar[tuple[str, ...]] = ()

    def __new__(cls, *_: Any, **__: Any) -> Self:
        honour_class_defaults(cls)
        return super().__new__(cls)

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
        """Another vector that is added to x_t, as an (n, d) array for the (n, d) `points`.

        If the method has a third parameter, `fields`, it gets the fields' values there by name.
        """
        return None

    def constraints(self, g: Geometry) -> dict[str, Constraint]:
        """The integrals that Lagrange multipliers hold fixed, by name."""
        return {}

    def energy(self, g: Geometry) -> Expr:
        """The energy per unit arclength that the flow descends. By default the energy is length."""
        return 1.0

    def diagnostics(self, g: Geometry) -> dict[str, Expr]:
        """More columns for `Result.diagnostics`: integrands per unit arclength, by name."""
        return {}


def chosen_from(names: object, known: tuple[str, ...]) -> tuple[str, ...]:
    """The quantities to preserve, given as one name or several, in the order of `known`."""
    listed = names if isinstance(names, tuple | list | set) else (names,)
    chosen = {one_of("quantity to preserve", name, known) for name in listed}
    return tuple(name for name in known if name in chosen)
