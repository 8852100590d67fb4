"""Warns of settings that probably do not mean what was intended, and of results to distrust."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.fem.problem import Problem
from fem_curves.fem.symbol import depends_on_the_side
from fem_curves.geometry.measures import bend_angle, polygon_of
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.roughness import noise_of
from fem_curves.model.energy import EnergyFlow
from fem_curves.model.flow import Field, is_part_of_the_package
from fem_curves.model.interfaces import Anisotropic
from fem_curves.model.model import CurveModel
from fem_curves.model.placing import UNKNOWN_SIDE
from fem_curves.run.breakdown import SUDDEN_GROWTH
from fem_curves.run.loop import Monitor, Step
from fem_curves.run.outcomes import RunWarning, Status, WarningKind
from fem_curves.run.plan import Plan
from fem_curves.run.state import Snapshot

type History = dict[str, Array]

ENERGY_RISE, FEW_STEPS = 1e-3, 50
#: A fixed mesh draws a warning if a preserved area drifts by this fraction.
SUSPECT_DRIFT = 0.0075
# It also draws one if the root mean square of its first polygon's turns exceeds so many degrees.
_SUSPECT_TURN = 30


class Checks(Monitor):
    """Warns at the end of a run. This base tests the flow's invariants, and looks for bad steps."""

    def __init__(self, plan: Plan[Any], problem: Problem) -> None:
        self._plan, self._problem = plan, problem

    def finish(self, step: Step) -> None:
        step.record.warnings += self._found(step, step.updated_record().history())

    def _found(self, step: Step, history: History) -> Iterator[RunWarning]:
        model, dt = self._plan.model, self._plan.scheme.fixed_dt
        observed, final = step.record.observations, step.new
        content = model.mesh.measure.content_name
        drift = drift_of(content, history) if content in model.invariants else 0.0
        if self._plan.keeps_nodes:
            yield from _about_a_fixed_mesh(step, content, drift, dt)
        elif drift > allowed_drift(self._plan):
            yield RunWarning(
                WarningKind.AREA_DRIFT,
                f"The {content} drifted by {drift:.2%}, though the flow says that it keeps it. "
                "Check the flow's `invariants`, or use an adaptive mesh with a smaller tol.",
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


def _about_a_fixed_mesh(
    step: Step, content: str, drift: float, dt: float | None
) -> Iterator[RunWarning]:
    """Warn if the nodes that the user has chosen to keep are plainly too few."""
    first = step.record.frames[0]
    polygon = polygon_of(first.mesh, first.points)
    turn = bend_angle(float(np.sqrt(np.mean(polygon.bends**2))))
    if drift > SUSPECT_DRIFT:
        finding = f"the {content} drifted by {drift:.1%}, though the flow preserves it"
    elif turn > _SUSPECT_TURN:
        finding = f"it turns by about {turn:.0f}° at a typical node"
    else:
        return
    text = (
        f"The fixed mesh {'or dt ' * bool(dt)}is too coarse: {finding}. Use the default mesh, or "
        f"more nodes, evenly spaced (Curve.resampled){', and a smaller dt' * bool(dt)}."
    )
    yield RunWarning(WarningKind.COARSE_MESH, text)


def allowed_drift(plan: Plan[Any]) -> float:
    """The relative change of a preserved area or volume above which a run warns."""
    mesh = plan.adaptive or plan.fallback
    return max(20 * mesh.tol, 1e-4) if mesh else SUSPECT_DRIFT


def drift_of(content: str, history: Mapping[str, Any]) -> float:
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
    """Also refuses to guess the material's side, and warns of methods that nothing reads."""

    def start(self, step: Step) -> None:
        around, first = self._plan.model.boundary.surroundings, step.new
        if around.side_is_guessed and not first.step and self._side_matters(first):
            raise InputError(UNKNOWN_SIDE)

    def _found(self, step: Step, history: History) -> Iterator[RunWarning]:
        yield from super()._found(step, history)
        model = self._plan.model
        if (
            self._plan.noise
            and not model.properties.forgives_corners
            and noise_of(model.initial.points)
        ):
            yield RunWarning(
                WarningKind.COARSE_MESH,
                "The noise exceeds the spacing of the points, so the curve is a tangle whose loops "
                "this flow inflates. Average neighbouring points first.",
            )
        if not self._plan.birth.t:  # Later pieces have the same settings as the first.
            yield from _about_unused_methods(self._plan)

    def _side_matters(self, first: Snapshot) -> bool:
        if any(each.angle != 90 for each in self._plan.model.walls):
            return True
        problem, t_end = self._problem.on(first.mesh), self._plan.t_end
        residual = self._plan.scheme.forms(problem)["residual"]
        # A term may be switched on only later.
        times = np.linspace(0, t_end if t_end < np.inf else problem.units.time, 8)
        return not problem.is_built_in and any(
            depends_on_the_side(problem, residual, t, first.unknowns) for t in times.tolist()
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
