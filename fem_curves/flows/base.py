"""What every flow provides."""

import dataclasses
import difflib
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
import numpy.typing as npt
import ufl

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError, finite, one_of
from fem_curves.flows.fields import Field
from fem_curves.flows.geometry import Expr, Geometry
from fem_curves.flows.terms import weighted_mass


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
    #: The methods by which a subclass changes the law. "@field" stands for any field.
    _methods_of_the_law: ClassVar[tuple[str, ...]] = (
        "terms",
        "extra_velocity",
        "numpy_velocity",
        "constraints",
        "energy",
        "@field",
    )

    #: Whether the curve is the profile of a surface of revolution.
    _revolves: ClassVar[bool] = False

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

    def _girth(self, g: Geometry) -> Expr:
        """What turns ds into the measure of the flow's integrals."""
        return 1

    def _velocity_terms(self, velocity: Expr, g: Geometry) -> Expr:
        """All terms that hold x_t, with `velocity` in its place."""
        return weighted_mass(velocity, g._tests.x, g)

    def _force_weight(self, g: Geometry) -> tuple[Expr, Expr]:
        """The factor that a force per unit arclength has among the terms, and its slope."""
        return g.speed, g.speed * ufl.dot(g.y, g.tangent)


def is_part_of_the_package(kind: type) -> bool:
    """Whether a flow's class comes with fem_curves, and was not written by a user."""
    return kind.__module__.startswith("fem_curves.flows.")


def numeric_fields(flow: Flow) -> dict[str, float | tuple[float, ...]]:
    """The fields that hold a number or a sequence of numbers."""
    found: dict[str, float | tuple[float, ...]] = {}
    for field in dataclasses.fields(flow):
        value = getattr(flow, field.name)
        sequence = isinstance(value, tuple | list | np.ndarray)
        items = list(value) if sequence else [value]
        if items and all(isinstance(item, Real) and not isinstance(item, bool) for item in items):
            numbers = tuple(finite(field.name, item) for item in items)
            found[field.name] = numbers if sequence else numbers[0]
    return found


def chosen_from(names: object, known: tuple[str, ...]) -> tuple[str, ...]:
    """The quantities to preserve, from one name or several, in the order of those `known`."""
    listed = names if isinstance(names, tuple | list | set) else (names,)
    chosen = {one_of("quantity to preserve", name, known) for name in listed}
    return tuple(name for name in known if name in chosen)


def check_spelling(flow: Flow) -> None:
    """A misspelt method would never be called, and the run would look fine."""
    ours = [kind for kind in type(flow).__mro__ if is_part_of_the_package(kind)]
    hooks = [name for name in vars(Flow) if not name.startswith("_")]
    hooks += ["mobility"] * hasattr(ours[0], "mobility")
    for name in dir(type(flow)):
        if name in hooks or name[0] == "_" or not callable(getattr(type(flow), name)):
            continue
        nearest = difflib.get_close_matches(name.lower(), hooks, n=1, cutoff=0.88)
        if nearest and getattr(type(flow), nearest[0]) is getattr(ours[0], nearest[0]):
            raise InputError(
                f"{type(flow).__name__}.{name} would never be called. Did you mean "
                f"{nearest[0]!r}? If not, start its name with an underscore."
            )


def has_numpy_velocity(flow: Flow) -> bool:
    """A flow that is older than the method may have a parameter of its name."""
    method = type(flow).numpy_velocity
    return method is not Flow.numpy_velocity and callable(method)


def promised_invariants(flow: Flow) -> tuple[str, ...]:
    """The flow's `invariants`, unless its law has changed since they were declared."""
    for ancestor in type(flow).__mro__:
        if "invariants" in vars(ancestor):
            break
        has_field = any(isinstance(member, Field) for member in vars(ancestor).values())
        is_ours = is_part_of_the_package(ancestor)
        if not is_ours and {*vars(ancestor), *["@field"] * has_field}.intersection(
            flow._methods_of_the_law
        ):
            return ()
    return flow.invariants
