"""`Flow`, the base class of all flows, with its fields and constraints.

A field is a flow's own scalar unknown, and is declared by the method that states its equation.

What the package asks of a flow beyond its public methods has a name that begins with `_fc_`, so
that it cannot collide with a subclass's own. Those members may change in any release.
"""

import dataclasses
import difflib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from numbers import Real
from types import MethodType
from typing import Any, ClassVar, Self

import numpy as np
import numpy.typing as npt
import ufl
from ufl import dot

from fem_curves.errors import InputError, finite, one_of
from fem_curves.geometry.curve import Curve, carrying, fields_of
from fem_curves.geometry.mesh import ARCLENGTH, Array, Measure
from fem_curves.model.geometry import Expr, Geometry

#: In a list of method names, this stands for every method that is marked `@fc.field`.
ANY_FIELD = "@field"


def honour_class_defaults(kind: type) -> None:
    """Make each generated `__init__` that `kind` inherits take its defaults from the class.

    A dataclass copies its defaults into the `__init__` that it generates. A subclass that only
    writes `lam = 0.5` inherits that `__init__`, and Python would silently give it the parent's
    value.

    This cannot be done when the class is defined, because `@dataclass` runs after that.
    """
    for ancestor in kind.__mro__:
        init = vars(ancestor).get("__init__")
        is_dataclass = "__dataclass_fields__" in vars(ancestor)
        # A generated function has no source file, and a wrapped one has this file.
        if is_dataclass and inspect.isfunction(init) and init.__code__.co_filename.startswith("<"):
            ancestor.__init__ = _with_class_defaults(init)  # type: ignore[misc]


def _with_class_defaults(init: Callable[..., None]) -> Callable[..., None]:
    _, *parameters = inspect.signature(init).parameters.values()

    @wraps(init)
    def __init__(self: Any, *given: Any, **named: Any) -> None:
        for parameter in parameters[len(given) :]:
            value = inspect.getattr_static(type(self), parameter.name, parameter.default)
            # A method or a property that has the name of a parameter is no value for it.
            if value is not parameter.default and not hasattr(value, "__get__"):
                named.setdefault(parameter.name, value)
        init(self, *given, **named)

    return __init__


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

    #: The measure of the flow's integrals, which tells a surface of revolution from a curve.
    _fc_measure: ClassVar[Measure] = ARCLENGTH
    #: The name of the method in which users write the energy, for error messages.
    _fc_energy_name: ClassVar[str] = "energy"
    #: The methods that change the law of motion if a subclass overrides them.
    _fc_law: ClassVar[tuple[str, ...]] = (
        *("terms", "extra_velocity", "numpy_velocity", "constraints", "energy"),
        ANY_FIELD,
    )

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

    def _fc_diffuses(self) -> bool:
        """Whether a flow from an energy moves its material by diffusion along the curve."""
        return False

    def _fc_energy(self, g: Geometry) -> Expr:
        """The energy density whose first variation drives a flow from an energy."""
        return self.energy(g)

    def _fc_invariants(self) -> tuple[str, ...]:
        """The `invariants`, or none if a subclass has changed the law without restating them."""
        for ancestor in type(self).__mro__:
            if "invariants" in vars(ancestor):
                break
            defined = set(vars(ancestor))
            if any(isinstance(member, Field) for member in vars(ancestor).values()):
                defined.add(ANY_FIELD)
            if not is_part_of_the_package(ancestor) and defined.intersection(self._fc_law):
                return ()
        return self.invariants


def chosen_from(names: object, known: tuple[str, ...]) -> tuple[str, ...]:
    """The quantities to preserve, given as one name or several, in the order of `known`."""
    listed = names if isinstance(names, tuple | list | set) else (names,)
    chosen = {one_of("quantity to preserve", name, known) for name in listed}
    return tuple(name for name in known if name in chosen)


# --------------------------------------------------------------------------------------------------
# Fields.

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
        return self if flow is None else MethodType(self.equation, flow)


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


def measure_weight(flow: Flow, g: Geometry) -> Expr:
    """The weight w in the flow's integrals ∫ f w ds: 2πr on a surface of revolution, or else 1."""
    return flow._fc_measure.weight(g.x)


def is_part_of_the_package(kind: type) -> bool:
    """Whether a flow's class comes with fem_curves, and was not written by a user."""
    return kind.__module__.startswith("fem_curves.model.")


def numeric_fields(flow: Flow) -> dict[str, float | tuple[float, ...]]:
    """The flow's parameters: those dataclass fields that hold a number or a sequence of numbers."""
    found: dict[str, float | tuple[float, ...]] = {}
    for field in dataclasses.fields(flow):
        value = getattr(flow, field.name)
        sequence = isinstance(value, tuple | list | np.ndarray)
        items = list(value) if sequence else [value]
        if items and all(isinstance(item, Real) and not isinstance(item, bool) for item in items):
            numbers = tuple(finite(field.name, item) for item in items)
            found[field.name] = numbers if sequence else numbers[0]
    return found


def check_spelling(flow: Flow) -> None:
    """Refuse a method whose name is nearly that of one of `Flow`'s.

    A misspelt method would never be called, and the run would look fine.
    """
    built_in = next(kind for kind in type(flow).__mro__ if is_part_of_the_package(kind))
    methods = [name for name in vars(Flow) if not name.startswith("_")]
    if hasattr(built_in, "mobility"):
        methods.append("mobility")
    for name in dir(type(flow)):
        if name in methods or name[0] == "_" or not callable(getattr(type(flow), name)):
            continue
        nearest = difflib.get_close_matches(name.lower(), methods, n=1, cutoff=0.88)
        if nearest and getattr(type(flow), nearest[0]) is getattr(built_in, nearest[0]):
            raise InputError(
                f"{type(flow).__name__}.{name} would never be called. Did you mean "
                f"{nearest[0]!r}? If not, start its name with an underscore."
            )


def has_numpy_velocity(flow: Flow) -> bool:
    """Whether the flow overrides the method `numpy_velocity`. A parameter of that name does not."""
    method = type(flow).numpy_velocity
    return method is not Flow.numpy_velocity and callable(method)
