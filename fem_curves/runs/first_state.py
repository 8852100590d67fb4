"""Builds the first mesh of a run, and the initial values of the unknowns on it.

A fixed mesh has the given curve's nodes. An adaptive mesh is first fitted to the curve, and then
refined until it also resolves the initial values of the evolving fields.
"""

from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from fem_curves.curves.curve import Curve, computed_curve, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.fitting import MeshTolerances, by_arclength, fitted
from fem_curves.curves.measures import cell_lengths
from fem_curves.curves.sizing import field_excess, graded
from fem_curves.curves.transfer import Supermesh
from fem_curves.errors import InputError
from fem_curves.fem.constraints import held_values
from fem_curves.fem.diagnostics import Diagnostics
from fem_curves.fem.first_curve import initial_unknowns
from fem_curves.fem.first_fields import set_algebraic_fields, set_evolving_fields
from fem_curves.fem.problem import Problem
from fem_curves.fem.traits import reads_rho
from fem_curves.runs.adaptive import Adaptive
from fem_curves.runs.plan import Plan
from fem_curves.runs.snapshot import Snapshot
from fem_curves.stepping.scheme import InitialState, StepFailed, StepLimits


def first_state(plan: Plan, problem: Problem) -> tuple[Array, Problem, Array]:
    """The nodes of the first mesh, the problem on that mesh, and the unknowns."""
    curve = given = parametrised(plan, problem)
    if plan.adaptive:
        tolerances = MeshTolerances(
            plan.adaptive.tol,
            plan.degree,
            plan.adaptive.max_nodes,
            longest_cells=plan.longest_cells,
            smoothed=problem.units.smoothed_by(min(plan.t_end, plan.schedule.next_time(0.0))),
            forgiving=plan.properties.forgives_corners,
            end_tangents=plan.boundary.first_tangents,
        )
        curve = fitted(given, tolerances)
    while True:
        problem = problem.on(mesh_of(curve))
        unknowns = initial_unknowns(problem, curve.points, projected=plan.start == "projected")
        projection_errors = set_evolving_fields(problem, unknowns, given)
        finer = plan.adaptive and _refined_for_fields(
            curve, problem, unknowns, projection_errors, plan.adaptive
        )
        if not finer:
            _complete_with_algebraic_fields(plan, problem, unknowns)
            return curve.points, problem, unknowns
        curve = finer


def _complete_with_algebraic_fields(plan: Plan, problem: Problem, unknowns: Array) -> None:
    """Write the initial values of the algebraic fields into `unknowns`.

    A scheme of the user's own may determine them only in a step of finite length, as that of
    Barrett, Garcke and Nürnberg does. They then start from the values that its first step finds.
    """
    may_be_discrete = bool(plan.scheme.fixed_dt) and not plan.properties.sampler
    if set_algebraic_fields(problem, unknowns, strict=may_be_discrete):
        return
    if plan.scheme.fixed_dt:
        with ExitStack() as cleanup, suppress(StepFailed), np.errstate(all="ignore"):
            start = InitialState(0.0, unknowns, held_values(problem, unknowns))
            stepper = plan.scheme.stepper(problem, start, cleanup)
            state = Snapshot(0.0, 0, unknowns, problem.mesh, problem.units, Diagnostics(problem))
            stepper.advance(state, plan.t_end, StepLimits())
            entries = problem.mesh.entries_of(problem.mesh.algebraic)
            unknowns[:, entries] = stepper.unknowns[:, entries]
            return
    raise InputError(
        f"The equations of {type(problem.flow).__name__} do not determine its algebraic fields at "
        "the start. Does each field appear in one, and has each a solution?"
        + " A scheme such as BGN needs fixed steps."
        * (not plan.scheme.fixed_dt)
    )


def parametrised(plan: Plan, problem: Problem) -> Curve:
    """The given curve, with the parameter ρ that the run will use.

    On an adaptive mesh, a polygon is parametrised by arclength, unless the flow depends on ρ.
    """
    return by_arclength(plan.curve) if plan.adaptive and not problem.has(reads_rho) else plan.curve


def _refined_for_fields(
    curve: Curve, problem: Problem, unknowns: Array, projection_errors: Array, settings: Adaptive
) -> Curve | None:
    """`curve` with cells halved where they do not resolve the fields, or None if all of them do.

    `projection_errors` has each cell's relative error against the nodal values that the user gave.
    """
    mesh = problem.mesh
    lengths = cell_lengths(mesh, curve.points)
    excess = field_excess(mesh, unknowns, lengths, settings.tol, projection_errors)
    if excess.max() <= 0.8:
        return None
    wanted = graded(mesh, lengths, lengths * np.where(excess > 0.8, 0.5, 2), slope=0.6)
    finer = replace(
        mesh, cell_ends=np.union1d(mesh.cell_ends, mesh.cell_middles[wanted < 0.9 * lengths])
    )
    if finer.nodes > settings.max_nodes:
        raise InputError(
            f"The fields' first values need over {settings.max_nodes:,} nodes, the limit."
        )
    return computed_curve(finer, Supermesh(mesh, finer).projected(curve.points))
