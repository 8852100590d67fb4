"""Constraints on the area or the volume of the region that a curve bounds.

Such a constraint is an integral over the curve only if the curve is closed. For an open curve, the
walls add a part that depends on the ends, which `fem/constraints.py` takes from the region.
"""

from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.flows.base import Constraint, Flow
from fem_curves.flows.geometry import Geometry
from fem_curves.flows.interface import is_part_of_the_package, measure_of
from fem_curves.flows.numpy_evaluation import PlaceholderGeometry
from fem_curves.flows.user_errors import error_context
from fem_curves.flows.variable_geometry import VariableGeometry


class RegionConstraint(Constraint):
    """A constraint on the region's content. Its `density` gives the curve's share of that."""


def resolved(name: str, constraint: Constraint, flow: Flow, g: Geometry) -> Constraint:
    """`constraint`, as a `RegionConstraint` if it is meant to hold the region's content."""
    measure, density = measure_of(flow), constraint.density
    if not (isinstance(density, str) or name in g.context.content_constraints):
        return constraint
    if isinstance(density, str) and density != measure.content_name:
        hint = " For the area of the surface itself, use fc.Constraint(1.0)." * measure.has_axis
        raise InputError(
            f'the region of this flow has a "{measure.content_name}" to hold, and no "{density}".'
            + hint
        )
    if g.dimension != 2:
        raise InputError(f"only a plane curve encloses an area, and this is in R^{g.dimension}.")
    return RegionConstraint(measure.content_density(g.x_centred, g.tangent), constraint.direction)


def constraints_on_the_content(flow: Flow) -> tuple[str, ...]:
    """The names of the constraints whose density is a x₁ν₁ + b x₂ν₂, such as x·ν / 2.

    By the divergence theorem, such a density gives the content of a closed curve. With sliding ends
    its integral depends on where the origin is, so the content is what the user must have meant.
    """
    if is_part_of_the_package(type(flow)) or type(flow).constraints is Flow.constraints:
        return ()
    origin, rng = np.array([0.0, 0.7]), np.random.default_rng(0)
    g = PlaceholderGeometry(flow, origin, 1.0)
    try:
        with error_context(""):
            placeholder: Any = VariableGeometry(g)
            names = list(flow.constraints(placeholder))
    except InputError:  # The constraints need a mesh. Any mistake is reported with the forms.
        return ()
    x, curvature, angles = rng.uniform(1, 2, (8, 2)), rng.normal(size=(8, 2)), np.arange(8.0)
    tangent = np.column_stack((np.cos(angles), np.sin(angles)))
    given = {"x": x, "tangent": tangent, "curvature": curvature, "t": 0.3, "rho": 0.4, "speed": 1.7}
    given |= {f"fields.{name}": rng.normal(size=8) for name in vars(g.fields)}
    terms, found = (origin + x) * tangent[:, ::-1] * [1, -1], []
    for name in names:
        values = g.roughly(lambda g, name=name: flow.constraints(g)[name].density, given)  # type: ignore[misc]
        if values.shape == (8,) and np.isfinite(values).all():
            (a, b), misfit, *_ = np.linalg.lstsq(terms, values)
            if misfit[0] < 1e-24 * (values @ values) and abs(a + b) > 1e-9 * (abs(a) + abs(b)):
                found.append(name)
    return tuple(found)
