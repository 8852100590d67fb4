"""What a run returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.discretisation import Discretisation
from fem_curves.curves.elements import Array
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


SUCCESSFUL = (Status.FINISHED, Status.STEADY, Status.EVENT)
#: The endings that are answers. After the others, there is more to compute.
CONCLUSIVE = (*SUCCESSFUL, Status.SINGULAR)


class Ending(NamedTuple):
    status: Status
    message: str

    @classmethod
    def at(cls, t: float, status: Status, what: str) -> "Ending":
        return cls(status, f"{what} at t = {t:.8g}")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Everything that a run computed, however it ended."""

    status: Status
    message: str
    steps: int
    #: The times of the saved frames, from 0 to `t`.
    times: Array
    #: The nodes in each frame, as (frames, n, d).
    points: Array
    #: x_ρρ / |x_ρ|² at those nodes.
    y: Array
    #: Histories by name. The first row is the start and the last row the end.
    diagnostics: dict[str, Array]
    degree: int = 1
    #: Reasons to doubt the result, each with its remedy.
    warnings: tuple[str, ...] = ()
    #: How the run was set up, in the vocabulary of a case file.
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def t(self) -> float:
        """The time reached."""
        return float(self.times[-1])

    @property
    def final(self) -> Curve:
        return self.curve(-1)

    def curve(self, frame: int) -> Curve:
        """The curve in one frame."""
        saved = frame_of(self, frame)
        return computed_curve(saved.mesh, saved.points)

    def to_pyvista(self, frame: int = -1) -> Any:
        """One frame as a closed `pyvista.PolyData` line, with `curvature` and `y` on it."""
        return frame_of(self, frame).to_pyvista()

    def __repr__(self) -> str:
        frames, nodes, dimension = self.points.shape
        width = max(map(len, self.diagnostics))
        return "\n".join(
            [
                f"{self.status}: {self.message}",
                f"{self.steps:,} steps, {frames} frames, {nodes} nodes of degree {self.degree} "
                f"in R^{dimension}",
                f"  {'':{width}}{'initial':>16}{'final':>16}",
                *(
                    f"  {name:{width}}{values[0]:16.8g}{values[-1]:16.8g}"
                    for name, values in self.diagnostics.items()
                ),
                *(f"warning: {warning}" for warning in self.warnings),
            ]
        )


def frame_of(result: Result, index: int) -> Frame:
    points = result.points[index]
    mesh = Discretisation.of(points, result.degree)
    return Frame(float(result.times[index]), mesh, points, result.y[index])
