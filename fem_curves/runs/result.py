"""What a run returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh
from fem_curves.runs.frame import Frame


class Status(StrEnum):
    """Why a run ended."""

    FINISHED = "finished"
    STEADY = "steady"
    EVENT = "event"
    SINGULAR = "singular"
    MAX_STEPS = "max_steps"
    INTERRUPTED = "interrupted"
    FAILED = "failed"
    MAX_NODES = "max_nodes"


SUCCESSFUL = (Status.FINISHED, Status.STEADY, Status.EVENT)
#: The endings that are answers. After the others, there is more to compute.
CONCLUSIVE = (*SUCCESSFUL, Status.SINGULAR)
# How the messages of three endings begin.
TOUCHES, GROUNDS = "the curve touches itself", "the film touches its substrate"
VANISHES = "the curve shrinks to a point"


class Ending(NamedTuple):
    status: Status
    message: str

    @classmethod
    def at(cls, t: float, status: Status, what: str) -> "Ending":
        return cls(status, f"{what} at t = {t:.8g}")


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
    #: With `check`, the estimated absolute errors of "t", "curve" and each final diagnostic.
    errors: dict[str, float] = field(default_factory=dict)
    #: The frames on their own meshes. Without them, `points` and `y` are on equal cells.
    _frames: tuple[Frame, ...] = ()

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
        """One frame as a `pyvista.PolyData` line, with `curvature` and `y` on it."""
        return frame_of(self, frame).to_pyvista()

    def _repr_html_(self) -> str:
        from fem_curves.viz.notebook import player

        return player(self)

    def __repr__(self) -> str:
        return "\n".join([summary_of(self), *(f"warning: {warning}" for warning in self.warnings)])


def summary_of(result: Result) -> str:
    """How the run ended, and its first and last diagnostics."""
    meshes = [frame.mesh for frame in result._frames or [frame_of(result, 0)]]
    nodes = " to ".join(map(str, sorted({pick(m.nodes for m in meshes) for pick in (min, max)})))
    width, errors = max(map(len, result.diagnostics)), result.errors
    lines = [
        f"{result.status}: {result.message}",
        f"{result.steps:,} steps, {len(result.times)} frames, {nodes} nodes of degree "
        f"{result.degree} in R^{meshes[0].dimension}",
        f"  {'':{width}}{'initial':>16}{'final':>16}" + (f"{'error':>12}" if errors else ""),
    ]
    for name, values in result.diagnostics.items():
        error = f"{f'± {errors[name]:.1e}':>12}" if name in errors else ""
        lines.append(f"  {name:{width}}{values[0]:16.8g}{values[-1]:16.8g}{error}")
    if errors:
        lines.append(f"  {'curve':{width}}{'± ' + format(errors['curve'], '.1e'):>44}")
    return "\n".join(lines)


def frame_of(result: Result, index: int) -> Frame:
    if result._frames:
        return result._frames[index]
    points = result.points[index]
    mesh = Mesh.of(points, result.degree)
    return Frame(float(result.times[index]), mesh, points, result.y[index], {})


def amended(result: Result, **changes: Any) -> Result:
    """`dataclasses.replace`, without making the arrays that have not been asked for."""
    return Result(**vars(result) | changes)
