"""What runs return: `Result` for one curve, `NetworkResult`, and the base `Run` of all results.

A frame is a `State` that the run has saved. Under an adaptive mesh each frame has its own mesh, and
`Result.points` brings all frames to a common number of nodes. `pieces.py` has the result of a run
that goes on through pinch-off.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_curves.geometry.curve import Curve, share_out
from fem_curves.geometry.measures import cell_lengths
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.sizing import subdivided
from fem_curves.run.outcomes import Cause, Ending, RunWarning, Status
from fem_curves.run.state import State
from fem_curves.topology.graph import AREA, SIDES, NetworkEvent
from fem_curves.topology.network import Network

if TYPE_CHECKING:
    from fem_curves.fem.dolfinx_objects import DolfinxCurve

# The summary of a network lists the areas of at most so many regions.
_LISTED_AREAS = 12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run(ABC):
    """What the results of all runs have in common. `Result` documents the attributes."""

    ending: Ending
    steps: int
    times: Array
    diagnostics: dict[str, Array]
    settings: dict[str, Any]
    errors: dict[str, float] = field(default_factory=dict)
    _warnings: tuple[RunWarning, ...] = ()

    @property
    def status(self) -> Status:
        return self.ending.status

    @property
    def cause(self) -> Cause:
        return self.ending.cause

    @property
    def message(self) -> str:
        return self.ending.message

    @property
    def place(self) -> Array | None:
        return self.ending.place

    @property
    def stopped_by(self) -> str | None:
        return self.ending.stopped_by

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(warning.text for warning in self._warnings)

    @property
    def warning_kinds(self) -> tuple[str, ...]:
        return tuple(warning.kind for warning in self._warnings)

    @property
    def t(self) -> float:
        return float(self.times[-1])

    def to_pyvista(self, frame: int = -1) -> Any:
        """Convert one frame to a PyVista mesh.

        Args:
            frame: An index into `times`. The default is the last frame.

        Returns:
            A `pyvista.PolyData`, with a line for each curve or edge, or with a surface if the curve
            is the profile of a surface of revolution. Its point data are "curvature", the flow's
            fields and, on a line, "y". The regions of a network are filled with triangles. The cell
            data "region" then has each triangle's index in the field data "regions", which are the
            names, and −1 for a line.

        Raises:
            IndexError: If there is no such frame.
        """
        from fem_curves.storage.vtk import polydata

        return polydata(float(self.times[frame]), self._states(frame))

    def to_dolfinx(self, frame: int = -1, degree: int | None = None) -> "DolfinxCurve":
        """Convert one frame to a DOLFINx mesh, with the curvature and the fields as Functions.

        Args:
            frame: An index into `times`. The default is the last frame.
            degree: 1 gives the polygon through all nodes, which XDMF needs if the run's degree is
                above 2. By default the cells are the run's own.

        Returns:
            A `DolfinxCurve`.

        Raises:
            IndexError: If there is no such frame.
            InputError: If the curve has more than three dimensions.
        """
        from fem_curves.fem.dolfinx_objects import dolfinx_curve

        curves = [(k.mesh, k.points, k.y, k.fields) for k in self._states(frame)]
        return dolfinx_curve(float(self.times[frame]), curves, degree)

    @abstractmethod
    def summary(self) -> str:
        """The ending and a table of results as text, without the warnings."""

    @abstractmethod
    def _states(self, frame: int) -> list[State]:
        """All that exists at the time of a frame."""

    @abstractmethod
    def _parts(self) -> Sequence["Result"]:
        """See `parts_of`."""

    def _repr_html_(self) -> str:
        from fem_curves.viz.page import player

        return player(self)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"warning: {warning}" for warning in self.warnings)])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Run):
    """Everything that a run computed, however it ended.

    `evolve`, `resume` and `load` return a result. A run that fails returns one too, so check
    `status`. Printing a result gives a table of its first and last diagnostics.

    Attributes:
        status: How the run ended, as a `Status`.
        cause: Why the run ended, as a `Cause`, which is more exact than `status`.
        message: The ending in words. Programs should test `status` or `cause` instead.
        place: The coordinates of the contact or singularity that ended the run, or None.
        stopped_by: The name of the stop function that ended the run, or None.
        ending: The same `cause`, `message`, `place` and `stopped_by` as one value.
        warnings: One text for each reason to distrust the result, with its remedy.
        warning_kinds: The `WarningKind` of each of `warnings`.
        t: The time that the run reached.
        steps: The number of time steps taken.
        degree: The polynomial degree of the elements in the last frame.
        final: The `Curve` at the time `t`. `curve(frame)` gives that of any frame.
        times: The times of the saved states, the frames, from 0 to `t`.
        points: The nodes in each frame, as an array of shape (frames, n, d). On an adaptive mesh,
            every frame is subdivided to the largest number of nodes, so that an index does not
            follow one point through time.
        y: The second unknown, y = x_ρρ / |x_ρ|², at the nodes of `points` and with the same shape.
            Its normal part is the curvature vector.
        fields: The flow's own fields by name, each as (frames, n), at the nodes of `points`.
        diagnostics: The history of each diagnostic by name, such as "t", "length", "energy",
            "mesh_ratio" and "max_curvature". The arrays have one entry for each recorded step,
            from the start to the end, and so go with `diagnostics["t"]` and not with `times`.
            A long history is thinned to about a thousand steps.
        errors: With `check=True`, the estimated error of each final diagnostic by name, of the
            final curve as "curve", and of each evolving field as "field.NAME". Otherwise empty.
        settings: How the run was set up, as the tables and keys of a case file.

    Example:
        >>> import fem_curves as fc
        >>> curve = fc.shapes.ellipse(nodes=128)
        >>> result = fc.evolve(curve, fc.CurveDiffusion(), t_end=0.2, save_at=[0.1])
        >>> print(result.status, result.times, result.points.shape)
        finished [0.  0.1 0.2] (3, 128, 2)
        >>> print(result.diagnostics["length"][[0, -1]].round(1), round(result.final.area, 2))
        [9.7 9.2] 6.28
    """

    _frames: tuple[State, ...]

    @property
    def degree(self) -> int:
        return self._frames[-1].mesh.degree

    @cached_property
    def points(self) -> Array:
        return self._stacked(frame.points for frame in self._frames)

    @cached_property
    def y(self) -> Array:
        return self._stacked(frame.y for frame in self._frames)

    @property
    def fields(self) -> dict[str, Array]:
        names = self._frames[0].fields
        return {name: self._stacked(k.fields[name] for k in self._frames) for name in names}

    @property
    def final(self) -> Curve:
        return self.curve(-1)

    def curve(self, frame: int) -> Curve:
        """The curve in one frame, on that frame's own mesh.

        Args:
            frame: An index into `times`. Negative ones count from the end.

        Returns:
            A `Curve`, which can start another run.

        Raises:
            IndexError: If there is no such frame.
            InputError: If the run has a network.
        """
        return self._frames[frame].curve

    def summary(self) -> str:
        """The ending, and a table of the first and last diagnostics, without the warnings."""
        meshes = [frame.mesh for frame in self._frames]
        nodes = " to ".join(
            map(str, sorted({pick(m.nodes for m in meshes) for pick in (min, max)}))
        )
        degrees = " to ".join(map(str, sorted({mesh.degree for mesh in meshes})))
        names = self._summarised_names()
        width, errors = max(map(len, names)), self.errors
        lines = [
            f"{self.status}: {self.message}",
            f"{self.steps:,} steps, {len(self.times)} frames, {nodes} nodes of degree "
            f"{degrees} in R^{meshes[0].dimension}",
            f"  {'':{width}}{'initial':>16}{'final':>16}" + (f"{'error':>12}" if errors else ""),
        ]
        for name in names:
            values = self.diagnostics[name]
            error = f"{f'± {errors[name]:.1e}':>12}" if name in errors else ""
            lines.append(f"  {name:{width}}{values[0]:16.8g}{values[-1]:16.8g}{error}")
        for name in (name for name in errors if name not in self.diagnostics):
            lines.append(f"  {name:{width}}{f'± {errors[name]:.1e}':>44}")
        return "\n".join(lines)

    def _summarised_names(self) -> list[str]:
        return list(self.diagnostics)

    def _states(self, frame: int) -> list[State]:
        return [self._frames[frame]]

    def _parts(self) -> Sequence["Result"]:
        return [self]

    def _stacked(self, values: Iterable[Array]) -> Array:
        """Stack the nodal `values` of each frame, subdivided to the largest number of nodes.

        The stack can be far larger than the frames. A network with fewer edges still has fewer
        nodes, and is filled up with NaN.
        """
        cells = max(-(-k.mesh.cells * k.mesh.degree // self.degree) for k in self._frames)
        parts = [
            _subdivided(frame, cells * self.degree // frame.mesh.degree, part)
            for frame, part in zip(self._frames, values, strict=True)
        ]
        stack = np.full((len(parts), *max(part.shape for part in parts)), np.nan)
        for row, part in zip(stack, parts, strict=True):
            row[: len(part)] = part
        return stack


def _subdivided(frame: State, cells: int, values: Array) -> Array:
    """Transfer nodal `values` to a mesh of `cells` cells, made by splitting the longer ones."""
    if cells == frame.mesh.cells:
        return values
    parts = share_out(cells, cell_lengths(frame.mesh, frame.points))
    finer = subdivided(frame.mesh, parts, values.reshape(len(values), -1))
    return finer.reshape(-1, *values.shape[1:])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkResult(Result):
    """Everything that the run of a network computed. It is a `Result`, with these differences.

    Attributes:
        final: The `Network` at the time `t`. `network(frame)` gives that of any frame.
        events: The changes of topology, in order, each a `NetworkEvent`. If one ended the run,
            its `kind` is the `Cause`.
        diagnostics: Besides "length" and "energy", these include the numbers of "regions" and
            "junctions", and "area.NAME" and "sides.NAME" for each region, which end at 0 with it.
        points: The nodes of all edges in each frame, one edge after another. A frame with fewer
            edges than another ends in rows of NaN.
    """

    events: list[NetworkEvent] = field(default_factory=list)

    @property
    def final(self) -> Network:  # type: ignore[override]
        """The network at the end of the run."""
        return self.network(-1)

    def network(self, frame: int) -> Network:
        """The network in one frame, on that frame's own mesh.

        Args:
            frame: An index into `times`. Negative ones count from the end.

        Returns:
            A `Network`, which can start another run.

        Raises:
            IndexError: If there is no such frame.
        """
        return self._frames[frame].network

    def summary(self) -> str:
        """The summary of any `Result`, and the number of events of each kind."""
        counts = Counter(event.kind for event in self.events).most_common()
        events = ", ".join(f"{count:,} {kind}" for kind, count in counts)
        return super().summary() + (f"\nEvents: {events}" if events else "")

    def _summarised_names(self) -> list[str]:
        areas = [name for name in self.diagnostics if name.startswith(AREA)]
        left_out = set(areas[_LISTED_AREAS:])
        return [k for k in self.diagnostics if k not in left_out and not k.startswith(SIDES)]


def parts_of(run: Run) -> Sequence[Result]:
    """The result of each piece, or else the one result. The first starts from the initial curve."""
    return run._parts()


def frames_of(result: Result) -> Sequence[State]:
    """The saved states, each on its own mesh."""
    return result._frames


def warnings_of(run: Run) -> Sequence[RunWarning]:
    return run._warnings


def last_row(run: Run) -> dict[str, float]:
    """The final value of each diagnostic, by name."""
    return {name: float(values[-1]) for name, values in run.diagnostics.items()}


def amended[R: Run](run: R, warnings: Iterable[RunWarning] = (), **changes: Any) -> R:
    """A copy of `run` with further `warnings`, and with `changes` to its attributes."""
    return replace(run, _warnings=(*run._warnings, *warnings), **changes)
