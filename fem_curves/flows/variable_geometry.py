"""A `Geometry` made of UFL variables, so that an energy can be differentiated in each of them."""

from collections.abc import Callable
from typing import Any

import ufl
from ufl.classes import Argument, Coefficient, GeometricQuantity, Grad, Variable

from fem_curves.errors import InputError
from fem_curves.flows.geometry import Expr, Parameters, SurfaceCurvatures, as_dict, outward_normal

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
