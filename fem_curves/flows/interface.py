"""The internal interface of a flow: what the package asks of it beyond its public methods.

These are functions, and not methods of `Flow`, because users subclass `Flow` and name their own
parameters freely. Any new attribute could collide with one of theirs. Where kinds of flow differ,
the function is generic (`functools.singledispatch`), and each kind registers its own version next
to its class. Users' code should not call these functions, which may change in any release.
"""

import dataclasses
import difflib
from functools import singledispatch
from numbers import Real

import numpy as np

from fem_curves.curves.revolution import ARCLENGTH, Measure
from fem_curves.errors import InputError, finite
from fem_curves.flows.base import Flow
from fem_curves.flows.fields import Field
from fem_curves.flows.geometry import Expr, Geometry

#: In a list of method names, this stands for every method that is marked `@fc.field`.
ANY_FIELD = "@field"


@singledispatch
def measure_of(flow: Flow) -> Measure:
    """The measure of the flow's integrals, which tells a surface of revolution from a curve."""
    return ARCLENGTH


def measure_weight(flow: Flow, g: Geometry) -> Expr:
    """The weight w in the flow's integrals ∫ f w ds: 2πr on a surface of revolution, or else 1."""
    return measure_of(flow).weight(g.x)


@singledispatch
def diffuses(flow: Flow) -> bool:
    """Whether a flow from an energy moves its material by diffusion along the curve."""
    return False


@singledispatch
def varied_energy(flow: Flow, g: Geometry) -> Expr:
    """The energy density whose first variation drives a flow from an energy."""
    return flow.energy(g)


@singledispatch
def energy_method_name(flow: Flow) -> str:
    """The name of the method in which users write the energy, for error messages."""
    return "energy"


@singledispatch
def methods_of_the_law(flow: Flow) -> tuple[str, ...]:
    """The methods that change the law of motion if a subclass overrides them."""
    return "terms", "extra_velocity", "numpy_velocity", "constraints", "energy", ANY_FIELD


def is_part_of_the_package(kind: type) -> bool:
    """Whether a flow's class comes with fem_curves, and was not written by a user."""
    return kind.__module__.startswith("fem_curves.flows.")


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


@singledispatch
def promised_invariants(flow: Flow) -> tuple[str, ...]:
    """The flow's `invariants`, or none if a subclass has changed the law without restating them."""
    for ancestor in type(flow).__mro__:
        if "invariants" in vars(ancestor):
            break
        defined = set(vars(ancestor))
        if any(isinstance(member, Field) for member in vars(ancestor).values()):
            defined.add(ANY_FIELD)
        if not is_part_of_the_package(ancestor) and defined.intersection(methods_of_the_law(flow)):
            return ()
    return flow.invariants
