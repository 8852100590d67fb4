"""Reasons to distrust a run that has ended, each with its remedy."""

from collections.abc import Iterator

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.runs.ending import Status
from fem_curves.runs.monitors.singularities import SUDDEN_GROWTH
from fem_curves.runs.observations import Observations
from fem_curves.runs.run_warnings import RunWarning, WarningKind
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step

type History = dict[str, Array]

ENERGY_RISE, FEW_STEPS = 1e-3, 50


class Warnings(Monitor):
    """Checks the history of a finished run against the flow's `invariants`, and for bad steps.

    `content` is "area" or "volume". `dt` is the step size, if it is fixed, and `mesh_tol` is the
    tolerance of an adaptive mesh.
    """

    def __init__(
        self, invariants: tuple[str, ...], content: str, dt: float | None, mesh_tol: float | None
    ) -> None:
        self._content = content
        self._invariants, self._dt, self._mesh_tol = invariants, dt, mesh_tol

    def finish(self, step: Step) -> None:
        singular = step.ending is not None and step.ending.status == Status.SINGULAR
        record = step.updated_record()
        record.warnings += self._found(record.history(), record.observations, step.new, singular)

    def _found(
        self, history: History, observed: Observations, final: Snapshot, singular: bool
    ) -> Iterator[RunWarning]:
        if self._content in self._invariants:
            drift = drift_of(self._content, history)
            if self._mesh_tol and drift > allowed_drift(self._mesh_tol):
                yield RunWarning(
                    WarningKind.AREA_DRIFT,
                    f"The {self._content}, which the flow keeps, drifted by {drift:.2%}. Use a "
                    "smaller tol.",
                )
        if not singular:
            if "energy" in self._invariants:
                yield from _about_energy(history, observed.resolved_from, self._dt)
            if (jump := observed.worst_jump) > SUDDEN_GROWTH:
                yield RunWarning(
                    WarningKind.CURVATURE_JUMP,
                    f"The curvature grew {jump:.1f}-fold in one step, which may have skipped a "
                    "singularity. Use a smaller dt, or BDF.",
                )
        elif self._dt and final.step < FEW_STEPS:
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
