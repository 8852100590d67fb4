"""`Geometry`, which gives a flow's methods one state of the curve as UFL expressions.

`VariableGeometry` is the same state made of UFL variables, so that an energy can be differentiated
in each of them. `error_context` and `shaped` turn mistakes in a flow's methods into messages about
the user's own term.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch
from ufl.classes import Argument, Coefficient, GeometricQuantity, Grad, Variable, Zero
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.errors import InputError, line_in

type Expr = Any  # UFL attaches its operators at run time, so a checker cannot follow them.


class Parameter(ufl.classes.Indexed):  # type: ignore[misc]
    """One entry of a Constant, which refuses Python's `if` and `==`: they cannot see its value."""

    __slots__ = ()
    __hash__ = ufl.classes.Indexed.__hash__

    @classmethod
    def of(cls, constant: Expr, index: int) -> Expr:
        return cls(constant, ufl.classes.MultiIndex((ufl.classes.FixedIndex(index),)))

    def __bool__(self) -> bool:
        _only_for_ufl()
        return True

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int | float):
            _only_for_ufl()
        return bool(super().__eq__(other))


def _only_for_ufl() -> None:
    """Refuse a test by `if` or `==`, unless UFL makes it to compare expressions' structure."""
    if not sys._getframe(2).f_globals.get("__name__", "").startswith(("ufl", "ffcx")):
        raise InputError(
            "Python's `if` and `==` cannot see the value of g.params.<name>. Test self.<name>, "
            "or use ufl.conditional."
        )


class Parameters:
    """UFL expressions by name: a flow's numbers, `g.params.lam`, or its fields, `g.fields.c`."""

    def __init__(self, values: dict[str, Expr], kind: str = "params") -> None:
        self.__dict__.update(values, _kind=kind)

    def __getattr__(self, name: str) -> Expr:
        kind, known = self.__dict__.get("_kind"), list(as_dict(self))
        how = f"as a number, `{name}: float = 1.0`, in a class marked @dataclass(frozen=True)"
        raise AttributeError(
            f"g.{kind} has no {name!r}, only {known}. Declare it "
            f"{how if kind == 'params' else 'with @fc.field(...)'}."
        )


def as_dict(parameters: Parameters) -> dict[str, Expr]:
    """The expressions by name. This is no method, because users choose the attributes' names."""
    return {name: value for name, value in vars(parameters).items() if name != "_kind"}


@dataclass(frozen=True, eq=False)
class Increment:
    """The change of the unknowns in one semi-implicit step, for linearising a term in that step.

    `of` is the increment of `unknowns`. Both are in the solver's units, with x in their first
    entries.
    """

    unknowns: Expr
    of: Expr
    #: The increment of x, in the user's units.
    x: Expr

    def changes_in_x(self, f: Expr) -> Expr:
        """The first-order change of `f` by the step of x alone."""
        return self._change(f, range(len(self.x)))

    def changes_but_in_x(self, f: Expr) -> Expr:
        """The first-order change of `f` by the step of all unknowns except x."""
        return self._change(f, range(len(self.x), len(self.of)))

    def _change(self, f: Expr, entries: range) -> Expr:
        if isinstance(f, ufl.classes.Zero):
            return f
        part = ufl.as_vector([self.of[k] if k in entries else 0 for k in range(len(self.of))])
        return ufl.derivative(f, self.unknowns, part)


@dataclass(frozen=True, eq=False)
class FormContext:
    """The internal part of a `Geometry`: what the package's own terms need, and users' do not."""

    #: The middle of the initial curve, from which `Geometry.x_centred` is measured.
    origin: Expr
    #: +1 if the material lies to the left of the curve as ρ rises, and −1 if to the right.
    orientation: Expr
    #: The test functions by name: `x` for the equation for x, and one for each field.
    tests: Any = None
    #: Whether the flow's energy depends on the curvature.
    bends: bool = False
    #: The `EnergyScales` of a flow from an energy, as UFL expressions.
    scales: Any = None
    #: The time since the run or the piece began, if `EnergyScales.anchoring` is not zero.
    elapsed: Expr | None = None
    #: The names of the conserved fields that start positive, and must stay so.
    concentrations: tuple[str, ...] = ()
    #: x_t and the fields' rates of change. Only the new state has them.
    velocity: Expr | None = None
    field_rates: Parameters | None = None
    #: The step from the lagged state. Only the new state of the semi-implicit scheme has one.
    increment: Increment | None = None
    #: The state before the lagged one, which only that has, and the step, which only the new has.
    previous: "Geometry | None" = None
    dt: Expr | None = None
    #: The degree of the elements.
    degree: int = 1


class SurfaceCurvatures:
    """The curvatures of the surface of revolution that has this profile. A sphere's are 1/R."""

    @property
    def principal_curvatures(self: Any) -> tuple[Expr, Expr]:
        """The curvature along the profile, and the curvature round the axis."""
        return -ufl.dot(self.curvature, self.normal), self.normal[0] / self.x[0]

    @property
    def mean_curvature(self) -> Expr:
        along, around = self.principal_curvatures
        return (along + around) / 2

    @property
    def gauss_curvature(self) -> Expr:
        along, around = self.principal_curvatures
        return along * around


@dataclass(frozen=True, eq=False)
class Geometry(SurfaceCurvatures):
    """One state of the curve, as UFL expressions in the user's own units.

    A flow's methods receive these, and never make one. The properties `x`, `x_rho`, `tangent`,
    `normal`, `curvature` and others are derived from the attributes below.

    Attributes:
        x_centred: The position, measured from the middle of the initial curve. It keeps its digits
            when the curve is far from the origin.
        y: The paper's second variable, x_ρρ / |x_ρ|².
        t: The time.
        rho: The parameter ρ in [0, 1].
        params: The flow's numeric fields by name, as in `g.params.lam`.
        mesh: The DOLFINx mesh of the interval, for terms with their own Functions, Constants or
            measures.
        context: Internal values, which may change in any release.
        fields: The flow's own unknowns by name, as in `g.fields.c`.
        added_velocity: What `extra_velocity` and `numpy_velocity` add to x_t. Only the lagged state
            has it.
    """

    x_centred: Expr
    y: Expr
    t: Expr
    rho: Expr
    params: Parameters
    mesh: Any
    context: FormContext
    fields: Parameters
    added_velocity: Expr | None = None

    @property
    def x(self) -> Expr:
        return self.context.origin + self.x_centred

    @property
    def dimension(self) -> int:
        return int(self.y.ufl_shape[0])

    @property
    def x_t(self) -> Expr:
        """The velocity, or its difference quotient. Only the new state has one."""
        if self.context.velocity is None:
            raise InputError("x_t is known only in `terms`, as `new.x_t`.")
        return self.context.velocity

    @property
    def dt(self) -> Expr:
        """The length of the step, under a scheme with fixed steps. Only the new state has one."""
        if self.context.dt is None:
            raise InputError("dt is known only in `terms` and in fields' equations, as `new.dt`.")
        return self.context.dt

    @property
    def previous(self) -> "Geometry":
        """The state one step before the lagged one, under a scheme with fixed steps.

        In the first step it is the lagged state itself, and so has the same time.
        """
        if self.context.previous is None:
            raise InputError("Only the lagged state has one before it, as `lagged.previous`.")
        return self.context.previous

    @cached_property
    def x_rho(self) -> Expr:
        return self.x_centred.dx(0)

    @cached_property
    def y_rho(self) -> Expr:
        return self.y.dx(0)

    @cached_property
    def speed(self) -> Expr:
        """|x_ρ|, so that ds = speed dρ."""
        return ufl.sqrt(ufl.dot(self.x_rho, self.x_rho))

    def d_ds(self, f: Expr) -> Expr:
        """The derivative of `f` in arclength."""
        f = ufl.as_ufl(f)
        return f.dx(0) / self.speed if ufl.domain.extract_domains(f) else 0 * f

    @cached_property
    def tangent(self) -> Expr:
        return self.x_rho / self.speed

    @cached_property
    def curvature(self) -> Expr:
        """The curvature vector κ = Py."""
        a = self.x_rho
        return self.y - ufl.dot(self.y, a) / ufl.dot(a, a) * a

    @property
    def normal(self) -> Expr:
        """The unit normal of a plane curve: outward, whichever way the initial curve runs."""
        return outward_normal(self.tangent, self.context.orientation)


def with_context(g: Geometry, **changes: Any) -> Geometry:
    """A copy of `g` in whose `FormContext` these fields are changed."""
    return replace(g, context=replace(g.context, **changes))


def outward_normal(tangent: Expr, orientation: Expr) -> Expr:
    if len(tangent) != 2:
        raise InputError(
            f"g.normal exists only in the plane, and this curve is in R^{len(tangent)}. "
            "Use g.curvature or g.tangent."
        )
    return orientation * ufl.as_vector([tangent[1], -tangent[0]])


_WHAT_AN_ENERGY_MAY_READ = (
    "It may read g.x, g.t, g.tangent, g.normal, g.curvature, g.params, and fields that have an "
    "initial value, with their first derivatives g.d_ds."
)
#: An energy may not read these. They depend on how the curve is parametrised, or on derivatives of
#: its curvature.
REFUSED = ("rho", "speed", "x_rho", "y", "y_rho")


class VariableGeometry(SurfaceCurvatures):
    """Stands in for the `Geometry` `g`. A `tangent` or a `curvature` replaces that of `g`.

    The attributes that an energy may not read are passed through with a label, so that `reads` can
    name them in its error.
    """

    def __init__(self, g: Any, tangent: Expr | None = None, curvature: Expr | None = None) -> None:
        self._g, self._names = g, dict[Expr, str]()
        self.params, self.dimension = g.params, g.dimension
        self.t = self._named("t", g.t)
        self.x_centred = self._named("x", g.x_centred)
        self.x = g.context.origin + self.x_centred
        self.tangent = self._named("tangent", g.tangent if tangent is None else tangent)
        self.true_curvature = self._named("curvature", g.curvature)
        self.curvature = self.true_curvature if curvature is None else curvature
        values = {name: self._named(f"fields.{name}", f) for name, f in as_dict(g.fields).items()}
        self.fields = Parameters(values, "fields")
        #: The derivative in arclength of each field whose derivative has been asked for.
        self.slopes: dict[str, Expr] = {}

    @property
    def normal(self) -> Expr:
        return outward_normal(self.tangent, self._g.context.orientation)

    def d_ds(self, f: Expr) -> Expr:
        """The derivative of a function of the fields and of x, by the chain rule."""
        f = ufl.as_ufl(f)
        names = self._names_in(f)[0] - {"t"}
        fields = sorted(name.removeprefix("fields.") for name in names - {"x"})
        if not all(name.startswith("fields.") for name in names - {"x"}) or not fields:
            return self._named("d_ds", self._g.d_ds(f))
        for name in fields:
            if name not in self.slopes:
                slope = self._g.d_ds(getattr(self._g.fields, name))
                self.slopes[name] = self._named(f"slopes.{name}", slope)
        pairs = [(getattr(self.fields, name), self.slopes[name]) for name in fields]
        if "x" in names:
            pairs += zip(self.x_centred.ufl_operands, self.tangent.ufl_operands, strict=True)
        first, *others = (ufl.diff(f, variable) * slope for variable, slope in pairs)
        return sum(others, first)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._g, name)
        return self._named(name, value) if name in REFUSED else value

    def reads(self, density: Expr, evolving: Callable[[str], bool]) -> set[str]:
        """The names of the quantities in `density`, such as "x", "fields.c" or "slopes.c".

        `evolving` tells whether a field has an initial value.

        Raises:
            InputError: If the density reads something that cannot be varied.
        """
        found, others = self._names_in(density)
        if others:
            what = "a derivative in ρ" if isinstance(others[0], Grad) else "a function on g.mesh"
            raise InputError(f"it holds {what}, which cannot be varied. {_WHAT_AN_ENERGY_MAY_READ}")
        for name in sorted(found):
            is_algebraic = name.startswith("fields.") and not evolving(name.removeprefix("fields."))
            if name in (*REFUSED, "d_ds") or is_algebraic:
                raise InputError(
                    f"it reads g.{name}, which cannot be varied. {_WHAT_AN_ENERGY_MAY_READ}"
                )
        return found

    def couples_linearly_x_and_tangent(self, density: Expr) -> bool:
        """Whether `density` has products of x and the tangent, and is linear in each, as x·ν is."""
        x, tangent = self.x_centred.ufl_operands, self.tangent.ufl_operands

        def has_terms_in(firsts: Any, seconds: Any) -> bool:
            slopes = (ufl.diff(ufl.diff(density, a), b) for a in firsts for b in seconds)
            return any(not isinstance(expand_derivatives(each), Zero) for each in slopes)

        return (
            self._names_in(density) == ({"x", "tangent"}, [])
            and has_terms_in(x, tangent)
            and not (has_terms_in(x, x) or has_terms_in(tangent, tangent))
        )

    def _names_in(self, expression: Expr) -> tuple[set[str], list[Expr]]:
        """The names of the variables in `expression`, and its other parts that are not constant."""
        found, others, seen, waiting = set(), [], set(), [expression]
        while waiting:
            if (node := waiting.pop()) in seen:
                continue
            seen.add(node)
            if isinstance(node, Variable) and node.label() in self._names:
                found.add(self._names[node.label()])
            elif isinstance(node, Grad | Coefficient | Argument | GeometricQuantity):
                others.append(node)
            else:
                waiting += node.ufl_operands
        return found, others

    def _named(self, name: str, value: Expr) -> Expr:
        """`value` as a UFL variable that is recorded under `name`.

        A vector gets one variable for each entry, because UFL's `expand_indices` mixes up the
        entries of a vector-valued variable.
        """
        if shape := ufl.as_ufl(value).ufl_shape:
            return ufl.as_tensor([self._named(name, value[k]) for k in range(shape[0])])
        variable = ufl.variable(value)
        self._names[variable.label()] = name
        return variable


# --------------------------------------------------------------------------------------------------
# Mistakes in a flow's methods.

_ANOTHER_MESH = (
    "it reads a Function from another mesh, which UFL cannot evaluate on the curve. Evaluate it at "
    "the nodes in `numpy_velocity`, as demos/moved_by_a_field.py does."
)


@contextmanager
def error_context(where: str, function: Callable[..., Any] | None = None) -> Iterator[None]:
    """Report any error as a mistake in `where`, with its line if it arose in `function`."""
    try:
        yield
    except (Exception, ArityMismatch) as error:
        if isinstance(error, InputError):
            raise InputError(f"{where}: {error}") from None
        if "different geometric dimensions" in str(error):
            raise InputError(f"{where}: {_ANOTHER_MESH}") from error
        source = getattr(getattr(function, "__code__", None), "co_filename", None)
        line = f" ({source}, line {number})" if (number := line_in(source, error)) else ""
        what = f"{type(error).__name__}: {str(error)[:300]}"
        is_numpys = isinstance(error, AttributeError) and isinstance(
            getattr(np, error.name or "", None), np.ufunc
        )
        if (is_numpys or "__float__" in what or "ufunc" in what) and "numpy_velocity" not in where:
            what += ". Use UFL's functions, such as ufl.cos, and not those of math or NumPy."
        raise InputError(f"{where}{line}: {what}") from error


def shaped(value: Any, shape: tuple[int, ...], what: str) -> Expr:
    """`value` as a UFL expression, which must have this `shape`. `what` names it in an error."""
    if isinstance(value, ufl.Form):
        raise InputError(f"{what} must be an integrand. Leave out `* dx`.")
    is_sequence = hasattr(value, "__len__") and not isinstance(value, ufl.core.expr.Expr)
    expression = ufl.as_vector(list(value)) if is_sequence else ufl.as_ufl(value)
    if expression.ufl_shape != shape:
        raise InputError(
            f"{what} must be {_in_words(shape)}, but is {_in_words(expression.ufl_shape)}."
        )
    # The forms live on an interval, so any mesh in space is another one.
    if any(mesh.geometric_dimension > 1 for mesh in ufl.domain.extract_domains(expression)):
        raise InputError(_ANOTHER_MESH)
    return expression


def check_bessel_functions(expression: Expr) -> None:
    """Refuse a Bessel function of fractional order, which FFCx would round to an integer order."""
    for node in unique_post_traversal(expression):
        if isinstance(node, ufl.classes.BesselFunction) and float(node.ufl_operands[0]) % 1:
            raise InputError(
                f"it has a Bessel function of order {float(node.ufl_operands[0]):g}, but the form "
                "compiler knows only integer orders. Write one of half-integer order with sin and "
                "cos, or compute the velocity with SciPy in `numpy_velocity`."
            )


def _in_words(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return f"a tensor of shape {shape}"
    return f"a vector of {shape[0]} components" if shape else "a scalar"
