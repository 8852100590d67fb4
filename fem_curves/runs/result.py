"""`Result`, which `evolve` returns, and the functions by which the package reads and amends it.

A frame is a state of the curve that the run has saved. Under an adaptive mesh each frame has its
own mesh, and `Result.points` brings all frames to a common number of nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh
from fem_curves.runs.ending import Cause, Status
from fem_curves.runs.frame import Frame, Strand
from fem_curves.runs.run_warnings import RunWarning, WarningKind, kinds_of, texts_of

if TYPE_CHECKING:  # Reading a result must not need FEniCSx.
    from fem_curves.fem.dolfinx_curve import DolfinxCurve

_BUILT_IN_DIAGNOSTICS = {"t", "length", "area", "energy", "dirichlet_energy", "bending_energy"}
_BUILT_IN_DIAGNOSTICS |= {"mesh_ratio", "max_curvature"}


class Incident(NamedTuple):
    """A contact or a singularity, which pictures mark."""

    t: float
    place: Array
    cause: Cause
    #: The last frame of each curve that the incident may have happened to.
    frames: list[Frame]


class _LazyStack:
    """A dataclass field that stacks the frames' nodal values into one array when first read.

    The array can be far larger than the frames, because each is subdivided to the finest mesh.
    """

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
    """Stack the nodal `values` of each frame, subdivided to the largest number of cells.

    A network with fewer edges then still has fewer nodes, and is filled up with NaN.
    """
    cells = max(frame.mesh.cells for frame in frames)
    parts = [frame.subdivided(cells, part) for frame, part in zip(frames, values, strict=True)]
    stack = np.full((len(parts), *max(part.shape for part in parts)), np.nan)
    for row, part in zip(stack, parts, strict=True):
        row[: len(part)] = part
    return stack


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Everything that a run computed, however it ended.

    `evolve`, `resume` and `load` return a result. A run that fails returns one too, so check
    `status`. Printing a result gives a table of its first and last diagnostics.

    Attributes:
        status: How the run ended, as a `Status`.
        cause: Why the run ended, as a `Cause`, which is more exact than `status`.
        message: The ending in words. Programs should test `status` or `cause` instead.
        place: The coordinates of the contact or singularity that ended the run, or None.
        stopped_by: The name of the stop function that ended the run, or None.
        warnings: One text for each reason to distrust the result, with its remedy.
        warning_kinds: The `WarningKind` of each of `warnings`.
        t: The time that the run reached.
        steps: The number of time steps taken.
        degree: The polynomial degree of the elements.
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

    status: Status
    message: str
    steps: int
    times: Array
    points: _LazyStack = _LazyStack()
    y: _LazyStack = _LazyStack()
    diagnostics: dict[str, Array] = field(default_factory=dict)
    degree: int = 1
    warnings: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    #: The frames on their own meshes. If this is empty, `points` and `y` are on equal cells.
    _frames: tuple[Frame, ...] = ()
    cause: Cause | None = None
    place: Array | None = None
    stopped_by: str | None = None
    warning_kinds: tuple[WarningKind, ...] = ()

    @property
    def t(self) -> float:
        """The time that the run reached."""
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
        """The curve at the end of the run."""
        return self.curve(-1)

    def curve(self, frame: int) -> Curve:
        """The curve in one frame, on that frame's own mesh.

        Args:
            frame: An index into `times`. Negative ones count from the end.

        Returns:
            A `Curve`, which can start another run.

        Raises:
            IndexError: If there is no such frame.
        """
        saved = frame_of(self, frame)
        return computed_curve(saved.mesh, saved.points)

    def to_pyvista(self, frame: int = -1) -> Any:
        """Convert one frame to a PyVista mesh.

        Args:
            frame: An index into `times`. The default is the last frame.

        Returns:
            A `pyvista.PolyData` line, or a surface if the curve is the profile of a surface of
            revolution. Its point data are "curvature", the flow's fields and, on a line, "y".

        Raises:
            IndexError: If there is no such frame.
        """
        return frame_of(self, frame).to_pyvista()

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
        from fem_curves.fem.dolfinx_curve import dolfinx_curve

        return dolfinx_curve(*frame_of(self, frame), degree)

    # The members below implement `any_run.Run`, the package's internal interface to a run.

    @property
    def first(self) -> "Result":
        """This result itself. `Pieces.first` is the result of the first piece."""
        return self

    @property
    def parts(self) -> Sequence["Result"]:
        """A list of this result alone. `Pieces.parts` has every piece."""
        return [self]

    @property
    def history(self) -> dict[str, Array]:
        """The same as `diagnostics`."""
        return self.diagnostics

    def telling_names(self) -> list[str]:
        """The diagnostics that are plotted by default: the paper's, and the flow's own."""
        rows = self.diagnostics
        if frame_of(self, 0).mesh.measure.has_axis:
            return [name for name in rows if name not in ("t", "length", "mesh_ratio")]
        energy_is_length = np.allclose(rows["energy"], rows["length"], rtol=1e-12, atol=0)
        energy = "dirichlet_energy" if energy_is_length else "energy"
        own = [name for name in rows if name not in _BUILT_IN_DIAGNOSTICS]
        return [energy, "length", "mesh_ratio", "max_curvature", *own]

    def last_row(self) -> dict[str, float]:
        """The final value of each diagnostic, by name."""
        return {name: float(values[-1]) for name, values in self.diagnostics.items()}

    def incidents(self) -> list[Incident]:
        """A list of the contact or singularity that ended the run, which is empty if none did."""
        if self.place is None or self.cause is None:
            return []
        return [Incident(self.t, self.place, self.cause, [frame_of(self, -1)])]

    def strands_near(self, t: float) -> tuple[float, list[Strand]]:
        """The time of the frame nearest to `t`, and a list of the one curve in that frame."""
        nearest = int(np.abs(self.times - t).argmin())
        return float(self.times[nearest]), [Strand(frame_of(self, nearest))]

    def spread_by_change(self, count: int) -> list[float]:
        """Up to `count` times from start to end, between which the curve changes equally."""
        if len(self.times) <= count:
            return list(self.times)
        pairs = pairwise(frame_of(self, k) for k in range(len(self.times)))
        moved = np.cumsum([0.0, *(old.change_to(new) for old, new in pairs)])
        return times_of_equal_change(moved, self.times, count)

    def most_nodes(self) -> int:
        """The largest number of nodes in any frame."""
        return max(frame_of(self, k).mesh.nodes for k in range(len(self.times)))

    def summary(self) -> str:
        """The ending, and a table of the first and last diagnostics, without the warnings."""
        meshes = [frame.mesh for frame in self._frames or [frame_of(self, 0)]]
        nodes = " to ".join(
            map(str, sorted({pick(m.nodes for m in meshes) for pick in (min, max)}))
        )
        names = self._summarised_names()
        width, errors = max(map(len, names)), self.errors
        lines = [
            f"{self.status}: {self.message}",
            f"{self.steps:,} steps, {len(self.times)} frames, {nodes} nodes of degree "
            f"{self.degree} in R^{meshes[0].dimension}",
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

    def _repr_html_(self) -> str:
        from fem_curves.viz.notebook import player

        return player(self)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"warning: {warning}" for warning in self.warnings)])


def times_of_equal_change(change: Array, t: Array, count: int) -> list[float]:
    """`count` times from 0 to `t[-1]`, between which the cumulative `change` rises equally."""
    return [0.0, *np.interp(np.linspace(0, change[-1], count)[1:-1], change, t), float(t[-1])]


def frames_of(result: Result) -> list[Frame]:
    """All frames of a result, each on its own mesh."""
    return [frame_of(result, k) for k in range(len(result.times))]


def frame_of(result: Result, index: int) -> Frame:
    """One frame of a result, on its own mesh."""
    if result._frames:
        return result._frames[index]
    points = result.points[index]
    mesh = Mesh.of(points, result.degree)
    return Frame(float(result.times[index]), mesh, points, result.y[index], {})


def amended(result: Result, warnings: Sequence[RunWarning] = (), **changes: Any) -> Result:
    """A copy of `result` with further `warnings`, and with `changes` to its attributes.

    Unlike `dataclasses.replace`, this does not build the large arrays `points` and `y`.
    """
    changes["warnings"] = result.warnings + texts_of(warnings)
    changes["warning_kinds"] = result.warning_kinds + kinds_of(warnings)
    return type(result)(**vars(result) | changes)
