"""`weak_form`, which hands a flow's semidiscrete equations to the user as DOLFINx objects."""

from collections.abc import Mapping

import numpy.typing as npt

from fem_curves.curves.curve import Curve
from fem_curves.errors import InputError
from fem_curves.fem.semidiscrete_system import SemidiscreteSystem, semidiscrete_system
from fem_curves.flows.base import Flow
from fem_curves.runs.first_state import first_state
from fem_curves.runs.plan import make_plan


def weak_form(
    curve: Curve,
    flow: Flow,
    degree: int = 1,
    *,
    fields: Mapping[str, npt.ArrayLike] | None = None,
) -> SemidiscreteSystem:
    """The equations that BDF integrates, for a time loop or an analysis of your own.

    Args:
        curve: A closed curve, whose nodes give the mesh and the initial state.
        flow: The law of motion.
        degree: The polynomial degree of the elements.
        fields: Initial nodal values of the evolving fields by name, as for `evolve`.

    Returns:
        A `SemidiscreteSystem`, with the mesh, the space, the state and the form.

    Raises:
        InputError: If the equations are more than one UFL form. That is so for an open curve, and
            for a flow with constraints, with `numpy_velocity`, or that reads the time step.

    Example:
        >>> import fem_curves as fc, dolfinx
        >>> w = fc.weak_form(fc.shapes.circle(nodes=64), fc.CurveDiffusion())
        >>> residual = dolfinx.fem.assemble_vector(dolfinx.fem.form(w.F))
        >>> print(w.names, residual.array.shape)
        ('x', 'y') (256,)
    """
    if isinstance(curve, Curve) and not curve.closed:
        raise InputError(
            "fc.weak_form is for closed curves, because the conditions at an open curve's ends "
            "are no UFL forms."
        )
    plan = make_plan(curve, flow, 1.0, degree=degree, fields=fields)
    if (problem := plan.problem()).has_numpy_velocity:
        raise InputError(
            f"{type(flow).__name__}.numpy_velocity is no UFL. Write it as `extra_velocity`."
        )
    _, problem, unknowns = first_state(plan, problem)
    return semidiscrete_system(problem, unknowns)
