"""What a run returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh
from fem_curves.runs.ending import Cause, Status
from fem_curves.runs.frame import Frame, Strand
from fem_curves.runs.run_warnings import RunWarning, WarningKind, kinds_of, texts_of

_BUILT_IN = {"t", "length", "area", "energy", "dirichlet_energy", "bending_energy"}
_BUILT_IN |= {"mesh_ratio", "max_curvature"}


class Incident(NamedTuple):
    """A contact or a singularity."""

    t: float
    place: Array
    cause: Cause
    #: The last frames of the curves that it may have happened to.
    frames: list[Frame]


class _Stacked:
    """One array for all frames. It can be far larger than they are, so it waits until asked."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, result: "Result", array: Array | None) -> None:
        vars(result)[self._name] = array

    def __get__(self, result: "Result | None", owner: type) -> Array:
        if result is None:
            return None  # type: ignore[return-value]  # The field's default.
        if vars(result)[self._name] is None:
            vars(result)[self._name] = _stacked(
                result._frames, [getattr(f, self._name) for f in result._frames]
            )
        array: Array = vars(result)[self._name]
        return array


def _stacked(frames: tuple[Frame, ...], values: list[Array]) -> Array:
    cells = max(frame.mesh.cells for frame in frames)
    return np.array(
        [frame.subdivided(cells, part) for frame, part in zip(frames, values, strict=True)]
    )


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Everything that a run computed, however it ended."""

    status: Status
    message: str
    steps: int
    #: The times of the saved frames, from 0 to `t`.
    times: Array
    #: The nodes in each frame, as (frames, n, d). Frames on coarser meshes are subdivided.
    points: _Stacked = _Stacked()
    #: x_ρρ / |x_ρ|² at those nodes.
    y: _Stacked = _Stacked()
    #: Histories by name. The first row is the start and the last row the end.
    diagnostics: dict[str, Array] = field(default_factory=dict)
    degree: int = 1
    #: Reasons to doubt the result, each with its remedy.
    warnings: tuple[str, ...] = ()
    #: How the run was set up, in the vocabulary of a case file.
    settings: dict[str, Any] = field(default_factory=dict)
    #: With `check`, the estimated errors of each final diagnostic, "curve" and "field.NAME".
    errors: dict[str, float] = field(default_factory=dict)
    #: The frames on their own meshes. Without them, `points` and `y` are on equal cells.
    _frames: tuple[Frame, ...] = ()
    #: Why it ended, more exactly than `status`, and where, if at a contact or a singularity.
    cause: Cause | None = None
    place: Array | None = None
    #: The name of the stop function that ended it.
    stopped_by: str | None = None
    #: One for each of `warnings`.
    warning_kinds: tuple[WarningKind, ...] = ()

    @property
    def t(self) -> float:
        """The time reached."""
        return float(self.times[-1])

    @property
    def fields(self) -> dict[str, Array]:
        """The flow's own fields by name, each as (frames, n), at the nodes of `points`."""
        frames = self._frames
        return {
            name: _stacked(frames, [f.fields[name] for f in frames])
            for name in frame_of(self, 0).fields
        }

    @property
    def final(self) -> Curve:
        return self.curve(-1)

    def curve(self, frame: int) -> Curve:
        """The curve in one frame."""
        saved = frame_of(self, frame)
        return computed_curve(saved.mesh, saved.points)

    def to_pyvista(self, frame: int = -1) -> Any:
        """One frame as a `pyvista.PolyData` line or surface of revolution, with its fields."""
        return frame_of(self, frame).to_pyvista()

    # The rest is `any_run.Run`.

    @property
    def first(self) -> "Result":
        return self

    @property
    def history(self) -> dict[str, Array]:
        return self.diagnostics

    def telling_names(self) -> list[str]:
        """What the paper plots, and the flow's own diagnostics."""
        rows = self.diagnostics
        if frame_of(self, 0).mesh.revolves:
            return [name for name in rows if name not in ("t", "length", "mesh_ratio")]
        energy_is_length = np.allclose(rows["energy"], rows["length"], rtol=1e-12, atol=0)
        energy = "dirichlet_energy" if energy_is_length else "energy"
        own = [name for name in rows if name not in _BUILT_IN]
        return [energy, "length", "mesh_ratio", "max_curvature", *own]

    def last_row(self) -> dict[str, float]:
        return {name: float(values[-1]) for name, values in self.diagnostics.items()}

    def incidents(self) -> list[Incident]:
        if self.place is None or self.cause is None:
            return []
        return [Incident(self.t, self.place, self.cause, [frame_of(self, -1)])]

    def strands_near(self, t: float) -> tuple[float, list[Strand]]:
        nearest = int(np.abs(self.times - t).argmin())
        return float(self.times[nearest]), [Strand(frame_of(self, nearest))]

    def spread_by_change(self, count: int) -> list[float]:
        if len(self.times) <= count:
            return list(self.times)
        pairs = pairwise(frame_of(self, k) for k in range(len(self.times)))
        moved = np.cumsum([0.0, *(old.change_to(new) for old, new in pairs)])
        return evenly_in(moved, self.times, count)

    def most_nodes(self) -> int:
        return max(frame_of(self, k).mesh.nodes for k in range(len(self.times)))

    def summary(self) -> str:
        meshes = [frame.mesh for frame in self._frames or [frame_of(self, 0)]]
        nodes = " to ".join(
            map(str, sorted({pick(m.nodes for m in meshes) for pick in (min, max)}))
        )
        width, errors = max(map(len, self.diagnostics)), self.errors
        lines = [
            f"{self.status}: {self.message}",
            f"{self.steps:,} steps, {len(self.times)} frames, {nodes} nodes of degree "
            f"{self.degree} in R^{meshes[0].dimension}",
            f"  {'':{width}}{'initial':>16}{'final':>16}" + (f"{'error':>12}" if errors else ""),
        ]
        for name, values in self.diagnostics.items():
            error = f"{f'± {errors[name]:.1e}':>12}" if name in errors else ""
            lines.append(f"  {name:{width}}{values[0]:16.8g}{values[-1]:16.8g}{error}")
        for name in (name for name in errors if name not in self.diagnostics):
            lines.append(f"  {name:{width}}{f'± {errors[name]:.1e}':>44}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        from fem_curves.viz.notebook import player

        return player(self)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"warning: {warning}" for warning in self.warnings)])


def evenly_in(change: Array, t: Array, count: int) -> list[float]:
    """So many times from the first `t` to the last, between which `change` rises equally."""
    return [0.0, *np.interp(np.linspace(0, change[-1], count)[1:-1], change, t), float(t[-1])]


def frames_of(result: Result) -> list[Frame]:
    """All frames of a result, each on its own mesh."""
    return [frame_of(result, k) for k in range(len(result.times))]


def frame_of(result: Result, index: int) -> Frame:
    if result._frames:
        return result._frames[index]
    points = result.points[index]
    mesh = Mesh.of(points, result.degree)
    return Frame(float(result.times[index]), mesh, points, result.y[index], {})


def amended(result: Result, warnings: Sequence[RunWarning] = (), **changes: Any) -> Result:
    """`dataclasses.replace`, with more `warnings`, and without making arrays not yet asked for."""
    changes["warnings"] = result.warnings + texts_of(warnings)
    changes["warning_kinds"] = result.warning_kinds + kinds_of(warnings)
    return Result(**vars(result) | changes)
