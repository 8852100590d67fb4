"""Warns of settings that probably do not mean what was intended, and of results to distrust."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_curves.fem.problem import Problem
from fem_curves.fem.symbol import depends_on_the_side
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.region import side_name
from fem_curves.model.ends import Clamped, End, Pinned, Sliding
from fem_curves.model.energy import EnergyFlow
from fem_curves.model.flow import Field, is_part_of_the_package
from fem_curves.model.interfaces import Anisotropic
from fem_curves.model.model import CurveModel
from fem_curves.model.sampling import EnergySampler
from fem_curves.run.breakdown import SUDDEN_GROWTH
from fem_curves.run.loop import Monitor, Step
from fem_curves.run.outcomes import RunWarning, Status, WarningKind
from fem_curves.run.plan import Plan

type History = dict[str, Array]

ENERGY_RISE, FEW_STEPS = 1e-3, 50
# If the energy depends on a field or on the place, a mean tension within this distance of 1 still
# counts as being in units where the tension is 1.
_VARIATION = 0.25
# The share of the area or volume that may pass through fixed ends without a warning.
_MUCH_MATERIAL = 0.01
# Without walls, the curve may be a filament and bound no material. So there the share is larger,
# and a small wave on a straight line does not count.
_MUCH_WITHOUT_WALLS = 0.05


class Checks(Monitor):
    """Warns at the end of a run. This base tests the flow's invariants, and looks for bad steps."""

    def __init__(self, plan: Plan[Any], problem: Problem) -> None:
        self._plan, self._problem = plan, problem

    def finish(self, step: Step) -> None:
        step.record.warnings += self._found(step, step.updated_record().history())

    def _found(self, step: Step, history: History) -> Iterator[RunWarning]:
        model, adaptive, dt = self._plan.model, self._plan.adaptive, self._plan.scheme.fixed_dt
        observed, final = step.record.observations, step.new
        if (content := model.mesh.measure.content_name) in model.invariants:
            drift = drift_of(content, history)
            if adaptive and drift > allowed_drift(adaptive.tol):
                yield RunWarning(
                    WarningKind.AREA_DRIFT,
                    f"The {content}, which the flow keeps, drifted by {drift:.2%}. Use a smaller "
                    "tol.",
                )
        if not (step.ending and step.ending.status == Status.SINGULAR):
            if "energy" in model.invariants:
                yield from _about_energy(history, observed.resolved_from, dt)
            if (jump := observed.worst_jump) > SUDDEN_GROWTH:
                yield RunWarning(
                    WarningKind.CURVATURE_JUMP,
                    f"The curvature grew {jump:.1f}-fold in one step, which may have skipped a "
                    "singularity. Use a smaller dt, or BDF.",
                )
        elif dt and final.step < FEW_STEPS:
            yield RunWarning(
                WarningKind.EARLY_SINGULARITY,
                f"The singularity came after only {final.step} steps, so their length may be its "
                "cause. Confirm it with a smaller dt, or with BDF.",
            )
        if broken := [name for name, values in history.items() if not np.isfinite(values).all()]:
            yield RunWarning(
                WarningKind.NOT_FINITE,
                f"{', '.join(broken)} became NaN or infinite. Check the integrand.",
            )


def allowed_drift(mesh_tol: float) -> float:
    """The relative change of a preserved area or volume above which an adaptive run warns."""
    return max(30 * mesh_tol, 1e-4)


def drift_of(content: str, history: History) -> float:
    """The relative change of the area or the volume; 0 for a curve in space."""
    if (values := history.get(content)) is None:
        return 0.0
    # A figure eight has no area to compare with.
    least = 1e-4 * history["length"][0] ** 2 if content == "area" else 1e-300
    return float(abs(values[-1] - values[0]) / max(abs(values[0]), least))


def _about_energy(history: History, resolved_from: float, dt: float | None) -> Iterator[RunWarning]:
    # The energy of an unresolved corner means little, so the check starts once corners are
    # resolved. With fixed steps it also skips the initial state, since y lags by a step in all the
    # others.
    since = max(resolved_from, 0.999 * (dt or 0.0))
    energy = history["energy"][history["t"] >= min(since, history["t"][-1])]
    least = np.minimum.accumulate(energy)
    # The energy may pass through zero or end there, so the scale has a floor.
    scale = max(abs(energy[-1]), 1e-6 * np.abs(energy).max(), 1e-300)
    rise = ((energy - least) / np.maximum(np.abs(least), scale)).max()
    if rise > ENERGY_RISE:
        yield RunWarning(
            WarningKind.ENERGY_ROSE,
            f"The energy rose by {rise:.2%}, though the flow descends it. Use more nodes, evenly "
            f"spaced, or {'a smaller dt' if dt else 'a smaller tol'}.",
        )


class CurveChecks(Checks):
    """Also warns of settings that are valid, but probably do not mean what the user intended."""

    def start(self, step: Step) -> None:
        self._first = step.new

    def _found(self, step: Step, history: History) -> Iterator[RunWarning]:
        yield from super()._found(step, history)
        if not self._plan.birth.t:  # Later pieces have the same settings as the first.
            yield from _about_angles(self._plan)
            yield from _about_unused_methods(self._plan)
            yield from self._about_guesses()
        yield from _about_fixed_ends(self._plan, history)

    def _about_guesses(self) -> Iterator[RunWarning]:
        """Warn of a wall that had to be guessed, and of a guessed side that changes the motion."""
        around = self._plan.model.boundary.surroundings
        yield from (RunWarning(WarningKind.GUESSED_GEOMETRY, k) for k in around.guessed_walls)
        if around.side_is_guessed and self._side_matters():
            side = side_name(around.region.side)
            yield RunWarning(
                WarningKind.GUESSED_GEOMETRY,
                f"Nothing encloses the material, so it was taken to lie to the {side} of the "
                "curve, "
                f'as seen from its first node to its last. To settle it, give inside="{side}" '
                "(--inside), or the other side.",
            )

    def _side_matters(self) -> bool:
        around, first = self._plan.model.boundary.surroundings, self._first
        conditions = *around.ends, *around.given_walls
        if any(isinstance(each, Sliding) and each.angle != 90 for each in conditions):
            return True
        problem = self._problem.on(first.mesh)
        residual = self._plan.scheme.forms(problem)["residual"]
        return not problem.is_built_in and depends_on_the_side(
            problem, residual, first.t, first.unknowns
        )


def _about_fixed_ends(plan: Plan[CurveModel], history: History) -> Iterator[RunWarning]:
    """Warn if much of a material that the flow conserves has passed an end with no stated flux."""
    name, boundary = plan.model.mesh.measure.content_name, plan.model.boundary
    if name not in plan.model.properties.invariants:
        return
    ends = [end for end in boundary.ends if isinstance(end, Pinned | Clamped)]
    if not any(end.flux is None for end in ends) or name not in history:
        return
    first, last = history[name][[0, -1]]
    much = _MUCH_MATERIAL * abs(first)
    if not boundary.region.is_sided:
        much = _MUCH_WITHOUT_WALLS * max(abs(first), 0.01 * history["length"][0] ** 2)
    if abs(last - first) > much > 0:
        yield RunWarning(
            WarningKind.FLUX_THROUGH_END,
            f"The {name} went from {first:.4g} to {last:.4g}, because material passes through a "
            'fixed end. To seal it, use fc.Pinned(flux=0). If this is meant, give flux="free".',
        )


def _about_angles(plan: Plan[CurveModel]) -> Iterator[RunWarning]:
    properties, ends = plan.model.properties, plan.model.ends + plan.model.walls
    sampler, samples, mean = properties.sampler, properties.samples, properties.tension
    if any(map(assumes_unit_tension, ends)) and sampler and samples and mean:
        yield from about_tension(mean, sampler.spread(samples), sampler)


def assumes_unit_tension(end: End) -> bool:
    """Whether `end` has a contact angle that is right only for a surface energy of 1."""
    return isinstance(end, Sliding) and end.angle != 90 and not end.tension


def about_tension(mean: float, spread: float, sampler: EnergySampler) -> Iterator[RunWarning]:
    """Warn if the `mean` surface energy differs from 1 by more than its `spread` explains."""
    if abs(mean - 1) > spread + (_VARIATION if sampler.varies else 1e-3):
        yield RunWarning(
            WarningKind.ANGLE_UNITS,
            f"The angle of a sliding end is Young's for a surface energy of 1, but this one is "
            f"about {mean:.3g}, so the curve takes another angle. Say which energy it is for: "
            f"Sliding(angle, tension={mean:.3g}).",
        )


def _about_unused_methods(plan: Plan[CurveModel]) -> Iterator[RunWarning]:
    """Warn if the user's class defines a `mobility` or an `energy` that its law does not read."""
    flow, name = plan.model.flow, type(plan.model.flow).__name__
    own = {
        key: member
        for kind in type(flow).__mro__[:-1]
        if not is_part_of_the_package(kind)
        for key, member in vars(kind).items()
        if not key.startswith("__")
    }
    methods = {k for k, v in own.items() if callable(v) or isinstance(v, Field | property)}
    if isinstance(flow, Anisotropic):
        sampler, samples = plan.model.properties.sampler, plan.model.properties.samples
        keeps_law = not methods & {"terms", "extra_velocity", "numpy_velocity", "mu", "multiplier"}
        if "energy" in own and keeps_law and sampler and samples and sampler.misreports(samples):
            yield RunWarning(
                WarningKind.UNUSED_ENERGY,
                f"{name}.energy changes only the energy that is reported, because the motion "
                "comes from `gamma` and `epsilon`. Override `gamma`, or subclass fc.DiffusiveFlow "
                "or fc.GradientFlow.",
            )
    elif isinstance(flow, EnergyFlow):
        return
    elif hasattr(flow, "mobility") and methods <= {"energy", "mobility"}:
        yield RunWarning(
            WarningKind.UNUSED_MOBILITY,
            f"{name} has a mobility, but the flow that it extends reads neither "
            "that nor `energy`. Subclass fc.DiffusiveFlow or fc.GradientFlow instead.",
        )
    elif "energy" in own and not any(
        isinstance(member, Field) or key in ("terms", "extra_velocity", "numpy_velocity")
        for key, member in own.items()
    ):
        yield RunWarning(
            WarningKind.UNUSED_ENERGY,
            f"{name}.energy changes only the energy that is reported, and the curve moves as "
            "before. To descend this energy, subclass fc.GradientFlow or fc.DiffusiveFlow. To "
            "record it, return it from `diagnostics`.",
        )
