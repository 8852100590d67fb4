"""Reasons to distrust a run that has ended, each with its remedy."""

import math
from collections.abc import Iterator

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import bend_angle
from fem_curves.runs.record import Record
from fem_curves.runs.result import Status
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Step, Watcher
from fem_curves.runs.watchers.singularities import COARSE_ANGLE, SUDDEN_GROWTH, mesh_drift

type History = dict[str, Array]

AREA_DRIFT, ENERGY_RISE, FEW_STEPS = 0.01, 1e-3, 50


class Warnings(Watcher):
    """`dt` is the step size, if it is fixed."""

    def __init__(self, invariants: tuple[str, ...], dt: float | None) -> None:
        self._invariants, self._dt = invariants, dt

    def finish(self, step: Step) -> None:
        singular = step.ending is not None and step.ending.status == Status.SINGULAR
        record = step.updated_record()
        record.warnings += _warnings(record, step.new, self._invariants, self._dt, singular)


def _warnings(
    record: Record, final: Snapshot, invariants: tuple[str, ...], dt: float | None, singular: bool
) -> list[str]:
    history = record.history()
    found = list(_about_area(history, final, dt)) if "area" in invariants else []
    if not singular:
        found += (
            _about_energy(history, record.memory["resolved_from"], dt)
            if "energy" in invariants
            else []
        )
        found += _about_resolution(record, final)
    elif dt and final.step < FEW_STEPS:
        found.append(
            f"The singularity came after only {final.step} steps, so their length may be its "
            "cause. Confirm it with a smaller dt, or with BDF."
        )
    if broken := [name for name, values in history.items() if not np.isfinite(values).all()]:
        found.append(f"{', '.join(broken)} became NaN or infinite. Check the integrand.")
    return found


def _about_area(history: History, final: Snapshot, dt: float | None) -> Iterator[str]:
    length = history["length"][0]
    if (area := history.get("area")) is not None:
        # A figure eight has no area to compare with.
        drift = np.abs(area - area[0]).max() / max(abs(area[0]), 1e-4 * length**2)
        if drift > AREA_DRIFT:
            yield (
                f"The area drifted by {drift:.1%}, though the flow preserves it. Resample the "
                f"curve evenly (Curve.resampled), or use more nodes or {_finer_steps(dt)}."
            )
    time_scale = (length / math.tau) ** 4
    if mesh_drift(final) * final.t / time_scale > AREA_DRIFT / 2:
        yield (
            f"The run lasted {final.t / time_scale:.2g} times the curve's own time scale of "
            f"{time_scale:.2g}, and over so long the mesh's error shrinks it. Times scale like "
            "size⁴: stop once the curve is steady, or use more nodes."
        )


def _about_energy(history: History, resolved_from: float, dt: float | None) -> Iterator[str]:
    # A corner's energy means little. With fixed steps, every y but the first one lags.
    since = max(resolved_from, 0.999 * (dt or 0.0))
    energy = history["energy"][history["t"] >= min(since, history["t"][-1])]
    least = np.minimum.accumulate(energy)
    rise = ((energy - least) / np.maximum(np.abs(least), 1e-300)).max()
    if rise > ENERGY_RISE:
        yield (
            f"The energy rose by {rise:.2%}, though the flow descends it. Use more nodes, evenly "
            f"spaced, or {_finer_steps(dt)}."
        )


def _about_resolution(record: Record, final: Snapshot) -> Iterator[str]:
    angle = max(record.memory["worst_angle"], bend_angle(final.polygon.bends.max()))
    if angle > COARSE_ANGLE + 1e-6:
        yield (
            f"The mesh is too coarse for the curvature: the curve turns by up to {angle:.0f}° at "
            "one node. Use more nodes."
        )
    if (jump := record.memory["worst_jump"]) > SUDDEN_GROWTH:
        yield (
            f"The curvature grew {jump:.1f}-fold in one step, which may have skipped a "
            "singularity. Use a smaller dt, or BDF."
        )


def _finer_steps(dt: float | None) -> str:
    return "a smaller dt" if dt else "a smaller tol"
