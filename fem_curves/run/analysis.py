"""`spectrum` and `weak_form`, which analyse a flow at one curve without running it."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from fem_curves import limits
from fem_curves.errors import AccuracyWarning, InputError, integer
from fem_curves.fem.dolfinx_objects import SemidiscreteSystem, semidiscrete_system
from fem_curves.geometry.curve import Curve, computed_curve, mesh_of
from fem_curves.geometry.measures import Polygon, greatest, largest
from fem_curves.model.boundary import UNCUT, PieceOrigin
from fem_curves.model.ends import End
from fem_curves.model.flow import Flow
from fem_curves.model.model import CurveModel
from fem_curves.run.first_state import first_state
from fem_curves.run.plan import Plan, checked_curve, make_plan
from fem_curves.run.result import Result, frames_of
from fem_curves.run.settings import Adaptive, Fixed
from fem_curves.stepping.linearised import Linearisation, SplitVelocityForm, rightmost_eigenvalues
from fem_curves.storage.layout import REGION
from fem_curves.storage.records import stated_ends

# --------------------------------------------------------------------------------------------------
# `spectrum`, which tells whether a curve at rest is stable, and how it would leave that rest.

# A curve counts as being at rest if it moves by less than this fraction of its smallest radius of
# curvature, in the time that its longest wave, or its fastest growing one, needs to change.
_REST = 0.02


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The modes of a flow that grow fastest, or decay most slowly. `spectrum` returns one.

    Attributes:
        rates: The rates λ of perturbations that behave like exp(λt), largest real part first. The
            array is complex only if a mode oscillates. A rigid motion has the rate 0, to within the
            error of the mesh.
        modes: The displacement of the nodes in each mode, as (count, n, d). It is normal to the
            curve, except at an end.
        fields: The change of each evolving field in each mode, by name, as (count, n).
        curve: The `Curve` whose nodes these are.
    """

    rates: Any
    modes: Any
    fields: dict[str, Any]
    curve: Curve


def spectrum(
    curve: Curve | Result,
    flow: Flow,
    count: int = 6,
    ends: End | tuple[End, End] | None = None,
    *,
    degree: int | None = None,
    fields: Mapping[str, npt.ArrayLike] | None = None,
) -> Spectrum:
    """Linearise a flow about a curve at rest, and find its least stable modes.

    Modes that only slide the nodes along the curve are left out, as are those that a constraint
    forbids. If the curve is not at rest, the rates hold only for the moment, and an
    `AccuracyWarning` says so. A mode that oscillates much faster than it decays may be passed over.

    Args:
        curve: A curve, or a result, whose last state is then taken with its fields and its ends.
        flow: The law of motion.
        count: The number of modes, up to 100.
        ends: The conditions at the ends of an open curve, as for `evolve`.
        degree: The degree of the elements that the nodes are grouped into. By default the curve
            keeps its own elements.
        fields: Nodal values of the evolving fields by name, as for `evolve`.

    Returns:
        A `Spectrum`. The rest is stable if no rate is positive by more than the mesh's error.

    Raises:
        InputError: If an argument is invalid, or the flow has a `numpy_velocity` or reads the time
            step, and so cannot be linearised.

    Example:
        The unit circle has the rates −k² (k² − 1) under curve diffusion.

        >>> import fem_curves as fc
        >>> found = fc.spectrum(fc.shapes.circle(nodes=192), fc.CurveDiffusion(), degree=3)
        >>> print(found.rates.round(3) + 0)
        [  0.   0.   0. -12. -12. -72.]
    """
    count = integer("count", count, 1, limits.MAX_MODES)
    plan = _plan_of(curve, flow, ends, degree, fields)
    problem = plan.measured_problem()
    if problem.has_numpy_velocity:
        raise InputError(
            f"{type(flow).__name__}.numpy_velocity cannot be differentiated. Write it as "
            "`extra_velocity`."
        )
    points, problem, unknowns = first_state(plan, problem)
    first = computed_curve(problem.mesh, points)
    mesh, units = problem.mesh, problem.units
    with ExitStack() as cleanup:
        split_problem = plan.problem(SplitVelocityForm).with_properties(problem.properties).on(mesh)
        linear = Linearisation(split_problem, unknowns, cleanup)
        size = mesh.nodes * len(linear.scales)
        rates, vectors = rightmost_eigenvalues(linear.resolvent, size, count, linear.fastest)
        # A long implicit step ignores the speeds of short waves, which are the mesh's own error.
        distance = largest(linear.resolvent(max(2 * rates[0].real, 1.0))(linear.motion))
    if distance * max(greatest(Polygon(mesh, mesh.x(unknowns)).curvature), 1.0) > _REST:
        warnings.warn(
            "The curve is not at rest, so these rates hold only for the moment. To find a rest, "
            "evolve it with stop=fc.Steady().",
            AccuracyWarning,
            stacklevel=2,
        )
    # Rounding can split a double real eigenvalue into a complex pair.
    if (np.abs(rates.imag) < 1e-6 * (1 + np.abs(rates))).all():
        rates, vectors = rates.real, np.where(rates.imag[:, None] < 0, vectors.imag, vectors.real)
    peaks = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)
    shapes = (vectors / peaks).reshape(count, mesh.nodes, -1) * linear.scales
    return Spectrum(
        rates / units.time,
        shapes[..., : mesh.dimension] * units.length,
        {name: shapes[..., k] for k, name in enumerate(mesh.evolving, mesh.dimension)},
        first,
    )


def _plan_of(
    curve: Curve | Result, flow: Flow, ends: object, degree: int | None, fields: Any
) -> Plan[CurveModel]:
    """The plan of a run on a fixed mesh that starts from the state to be linearised."""
    birth, options = UNCUT, dict[str, Any]()
    if isinstance(curve, Result):
        last, run = frames_of(curve)[-1], curve.settings.get("run", {})
        birth = PieceOrigin(curve.t, PieceOrigin(*run.get("birth", UNCUT)).is_hole)
        fields = {name: last.fields[name] for name in last.mesh.evolving} | dict(fields or {})
        options["inside"] = run.get("inside")
        if "ends" in run and not ends:
            from fem_curves.storage.schema import ends_from, walls_from

            if region := curve.settings.get(REGION):  # The last curve might suggest other walls.
                run = run | {"ends": stated_ends(run["ends"], region)}
                options["inside"] = options["inside"] or region["inside"]
            ends, options["walls"] = ends_from(run), walls_from(run)
        curve = curve.curve(-1)
    options |= {"ends": ends, "fields": fields, "birth": birth}
    if degree not in (None, checked_curve(curve).degree):
        return make_plan(curve, flow, 1.0, degree=degree, mesh=Fixed(), **options)
    # Only the plan of an adaptive run leaves a curve's own cells as they are.
    plan = make_plan(curve, flow, 1.0, degree=mesh_of(curve).degree, mesh=Adaptive(), **options)
    return replace(plan, adaptive=None)


# --------------------------------------------------------------------------------------------------
# `weak_form`, which hands a flow's semidiscrete equations to the user as DOLFINx objects.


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
    if not checked_curve(curve).closed:
        raise InputError(
            "fc.weak_form is for closed curves, because the conditions at an open curve's ends "
            "are no UFL forms."
        )
    plan = make_plan(curve, flow, 1.0, degree=degree, mesh=Fixed(), fields=fields)
    if (problem := plan.problem()).has_numpy_velocity:
        raise InputError(
            f"{type(flow).__name__}.numpy_velocity is no UFL. Write it as `extra_velocity`."
        )
    _, problem, unknowns = first_state(plan, problem)
    return semidiscrete_system(problem, unknowns)
