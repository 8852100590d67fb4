"""The results of runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Protocol, runtime_checkable

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, computed_curve
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.run.outcomes import (
    CONCLUSIVE,
    Cause,
    Ending,
    RunWarning,
    Status,
    WarningKind,
    kinds_of,
    texts_of,
)
from fem_curves.run.state import Frame, Snapshot, Strand, in_three_dimensions
from fem_curves.topology.faces import faces_of, region_triangles
from fem_curves.topology.graph import AREA, NONE, SIDES, NetworkEvent
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.topology.network import Network, computed_network

if TYPE_CHECKING:
    from fem_curves.fem.dolfinx_objects import DolfinxCurve

# --------------------------------------------------------------------------------------------------
# `Result`, which `evolve` returns, and the functions by which the package reads and amends it.
#
# A frame is a state of the curve that the run has saved. Under an adaptive mesh each frame has its
# own mesh, and `Result.points` brings all frames to a common number of nodes.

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
        from fem_curves.fem.dolfinx_objects import dolfinx_curve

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
        from fem_curves.viz.page import player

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


# --------------------------------------------------------------------------------------------------
# `NetworkResult`, which `evolve_network` returns.

# The summary lists the areas of at most so many regions, and pictures plot those of so many.
_LISTED_AREAS, _PLOTTED_AREAS = 12, 3
_MOST_EDGES_WITH_DOTS = 30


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
        saved = frame_of(self, frame)
        return computed_network(network_mesh_of(saved), saved.points)

    def curve(self, frame: int) -> NoReturn:
        """Refuse, since a network is not one curve.

        Args:
            frame: An index into `times`.
        """
        raise InputError(f"This run has a network. Use network({frame}), and its edges.")

    def to_dolfinx(self, frame: int = -1, degree: int | None = None) -> NoReturn:
        """Refuse, since a network is not one curve. Each edge's `curve` can be converted.

        Args:
            frame: An index into `times`.
            degree: As for `Result.to_dolfinx`.
        """
        raise InputError("A network has no DOLFINx mesh. Use to_pyvista, or its edges' curves.")

    def to_pyvista(self, frame: int = -1) -> Any:
        """Convert one frame to a PyVista mesh, with a line for each edge and filled regions.

        Args:
            frame: An index into `times`. The default is the last frame.

        Returns:
            A `pyvista.PolyData`. Its cell data "region" has each triangle's index in the field data
            "regions", which are the names, and −1 for a line. The lines have the point data
            "curvature".

        Raises:
            IndexError: If there is no such frame.
        """
        import pyvista

        saved = frame_of(self, frame)
        mesh = network_mesh_of(saved)
        corners, regions = region_triangles(mesh, saved.points)
        indices = mesh.nodes + np.arange(3 * len(regions)).reshape(-1, 3)
        lines = [[k.stop - k.start, *range(k.start, k.stop)] for k in mesh.edge_nodes]
        whole = pyvista.PolyData(
            in_three_dimensions(np.vstack((saved.points, *corners))),
            faces=np.insert(indices, 0, 3, axis=1).ravel() if len(regions) else None,
            lines=np.concatenate(lines),
        )
        whole.cell_data["region"] = np.append(np.full(len(lines), -1), regions)
        whole.point_data["curvature"] = np.append(saved.curvature, np.full(indices.size, np.nan))
        whole.set_active_scalars("region")
        whole.field_data["t"] = [saved.t]
        if names := [ascii(name).strip("'") for name in mesh.graph.names]:
            whole.field_data["regions"] = names  # VTK's strings must be ASCII.
        return whole

    def telling_names(self) -> list[str]:
        """The diagnostics that are plotted by default: the totals, and the first regions' areas."""
        areas = [name for name in self.diagnostics if name.startswith(AREA)]
        counts = [name for name in ("regions", "junctions") if np.ptp(self.diagnostics[name])]
        return ["energy", "length", *counts[:1], *areas[:_PLOTTED_AREAS]]

    def incidents(self) -> list[Incident]:
        """A list of the contact or singularity that ended the run, which is empty if none did."""
        return [each._replace(frames=edge_frames(each.frames[0])) for each in super().incidents()]

    def strands_near(self, t: float) -> tuple[float, list[Strand]]:
        """The time of the frame nearest to `t`, and the edges in that frame."""
        t, (whole,) = super().strands_near(t)
        return t, edge_strands(whole.frame)

    def summary(self) -> str:
        """The summary of any `Result`, and the number of events of each kind."""
        counts = Counter(event.kind for event in self.events).most_common()
        events = ", ".join(f"{count:,} {kind}" for kind, count in counts)
        return super().summary() + (f"\nEvents: {events}" if events else "")

    def _summarised_names(self) -> list[str]:
        areas = [name for name in self.diagnostics if name.startswith(AREA)]
        left_out = set(areas[_LISTED_AREAS:])
        return [k for k in self.diagnostics if k not in left_out and not k.startswith(SIDES)]


def network_mesh_of(state: Frame | Snapshot) -> NetworkMesh:
    assert isinstance(state.mesh, NetworkMesh)
    return state.mesh


def region_outlines(frame: Frame) -> list[tuple[int, Array]]:
    """Each region's index and outline, in an order in which to paint them. The outside has −1."""
    mesh = network_mesh_of(frame)
    return faces_of(mesh.graph).outlines(mesh, frame.points)


def edge_strands(frame: Frame) -> list[Strand]:
    """The edges as pictures show them. In a periodic network, each region has all of its sides."""
    mesh, frames = network_mesh_of(frame), edge_frames(frame)
    shifts, is_named = (
        faces_of(mesh.graph).placements(mesh, frame.points),
        mesh.graph.regions != NONE,
    )
    is_shown = is_named | ~np.repeat(is_named.reshape(-1, 2).any(axis=1), 2)
    is_apart = mesh.graph.whole_periods(shifts[::2] - shifts[1::2]).any(axis=1)
    is_shown[1::2] &= is_apart | ~is_shown[::2]
    return [
        Strand(
            frames[k // 2]._replace(points=frames[k // 2].points + shifts[k]),
            marks_ends=len(frames) <= _MOST_EDGES_WITH_DOTS,
        )
        for k in np.flatnonzero(is_shown).tolist()
    ]


def edge_frames(frame: Frame) -> list[Frame]:
    """The frame of each edge alone. An edge that closes on itself is a closed curve."""
    mesh, frames = network_mesh_of(frame), []
    for k, (edge, nodes) in enumerate(zip(mesh.edge_meshes, mesh.edge_nodes, strict=True)):
        is_closed = bool(mesh.graph.is_closed[k])
        own = slice(nodes.start, nodes.stop - is_closed)
        fields = {name: values[own] for name, values in frame.fields.items()}
        alone = replace(edge, closed=True, periodic=False) if is_closed else edge
        frames.append(Frame(frame.t, alone, frame.points[own], frame.y[own], fields))
    return frames


# --------------------------------------------------------------------------------------------------
# `Pieces` and `Piece`, the results of a run that goes on through pinch-off.
#
# `evolve_pieces` cuts a curve wherever it touches itself, and evolves each part in a run of its
# own. There are therefore two kinds of time. A piece's local time starts at 0 when the piece is cut
# off, because its first steps are too short to add to a late time. Global time starts with the
# whole run.

#: The values of `Piece.fate`. A piece that was cut or has vanished is not in `Pieces.final`.
REMAINS, CUT, VANISHED = "remains", "cut", "vanished"
_MAX_ROWS_OF_TOTALS, _MAX_PIECES_IN_SUMMARY = 2000, 30


class Split(NamedTuple):
    """The global time and the place at which a piece was cut."""

    t: float
    place: Array


@dataclass(frozen=True, eq=False, repr=False)
class Piece(Result):
    """The run of one piece, from the cut that made it until it is cut again or ends.

    A piece has all the attributes of a `Result`. Their times are local: they start at 0 when the
    piece does. Add `span[0]` to get the global time, which is that of the whole run.

    Attributes:
        parent: The index in `Pieces.pieces` of the piece that this one was cut from. It is None
            for the first piece.
        span: The global times at which the piece starts and ends.
        is_hole: Whether the piece bounds a hole, so that its area is subtracted from the total.
        fate: "remains", "cut" or "vanished".
    """

    parent: int | None = None
    span: tuple[float, float] = (0.0, 0.0)
    is_hole: bool = False
    fate: str = REMAINS

    def exists_at(self, t: float) -> bool:
        """Whether the piece exists at the global time `t`. A piece at rest exists for ever."""
        stays = self.fate == REMAINS and self.status == Status.STEADY
        ended = t > self.span[1] or (t == self.span[1] and self.fate != REMAINS)
        return self.span[0] <= t and (stays or not ended)

    def curve_at(self, t: float) -> Curve:
        """The piece's curve at the global time `t`, interpolated linearly between frames."""
        frame = frame_at(self, t)
        return computed_curve(frame.mesh, frame.points)


def frame_at(piece: Piece, t: float) -> Frame:
    """Interpolate the frames of `piece` at the global time `t`, on the finer of the two meshes."""
    index = float(np.interp(t - piece.span[0], piece.times, range(len(piece.times))))
    before, after = (frame_of(piece, int(rounded(index))) for rounded in (np.floor, np.ceil))
    mesh = max(before.mesh, after.mesh, key=lambda each: each.nodes)

    def between(old: Array, new: Array) -> Array:
        old, new = before.on(mesh, old), after.on(mesh, new)
        return old + index % 1 * (new - old)

    fields = {name: between(values, after.fields[name]) for name, values in before.fields.items()}
    return Frame(t, mesh, between(before.points, after.points), between(before.y, after.y), fields)


@dataclass(frozen=True, eq=False, repr=False)
class Pieces:
    """The result of `evolve_pieces`: the run of a curve, and of all the pieces that it broke into.

    Times are global, which means that they count from the start of the whole run. Only within each
    of `pieces` do they count from the start of that piece. Printing gives a table of the pieces.

    Attributes:
        pieces: A `Piece` for each curve that existed at any time. This is a `Result` that also has
            `parent`, `span`, `is_hole` and `fate`. The first piece is the initial curve, and every
            other comes after its parent.
        splits: The cuts, each with its time `t` and its `place`.
        final: The last `Curve` of each piece that was not cut and did not vanish.
            `curves_at(t)` gives the curves at any time.
        totals: Histories by name: "t", the number of "pieces", and their total "length", "area"
            and "energy". Surfaces have "surface_area" and "volume" instead of length and area.
        times: The sorted times of the frames of all pieces.
        t: The latest time that any piece reached.
        steps: The number of time steps of all pieces together.
        status: The `Status` of the remaining piece that ended worst, unless the run as a whole was
            cut short or every piece has vanished.
        cause: The `Cause` of that ending.
        place: The coordinates of the contact or singularity of that ending, or None.
        message: That ending in words.
        ending: The same `cause`, `message` and `place` as one value.
        unfinished: The ending of a run that was interrupted, or could not start all its pieces.
            Otherwise it is None.
        warnings: The texts of the warnings about the cuts, about each piece, and about overlaps.
        warning_kinds: The `WarningKind` of each of `warnings`.
        settings: How the run was set up, as the tables and keys of a case file.
    """

    pieces: list[Piece]
    splits: list[Split]
    warnings: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    unfinished: Ending | None = None
    warning_kinds: tuple[WarningKind, ...] = ()

    @property
    def final(self) -> list[Curve]:
        """The last curve of each piece that was not cut and did not vanish."""
        return [piece.final for piece in self.pieces if piece.fate == REMAINS]

    @property
    def t(self) -> float:
        """The latest time that any piece reached."""
        return max(piece.span[1] for piece in self.pieces)

    @property
    def steps(self) -> int:
        """The number of time steps of all pieces together."""
        return sum(piece.steps for piece in self.pieces)

    @property
    def status(self) -> Status:
        """How the whole run ended. See `ending`."""
        return self.ending.status

    @property
    def cause(self) -> Cause:
        """Why the whole run ended. See `ending`."""
        return self.ending.cause

    @property
    def place(self) -> Array | None:
        """The coordinates of the contact or singularity of `ending`, or None."""
        return self.ending.place

    @property
    def message(self) -> str:
        """The ending of the whole run in words."""
        return self.ending.message

    @cached_property
    def ending(self) -> Ending:
        """The ending of the whole run: `unfinished`, or else the worst of the remaining pieces'.

        From best to worst, the statuses are steady, finished, event, singular, and all others.
        """
        left = {k: piece for k, piece in enumerate(self.pieces) if piece.fate == REMAINS}
        if self.unfinished:
            return self.unfinished
        if not left:
            last = max(self.pieces, key=lambda piece: piece.span[1])
            return Ending(
                Cause.VANISHED, f"every piece has vanished by t = {self.t:.8g}", last.place
            )
        best_first = [Status.STEADY, Status.FINISHED, Status.EVENT, Status.SINGULAR]
        k = max(
            left,
            key=lambda k: best_first.index(left[k].status) if left[k].status in CONCLUSIVE else 9,
        )
        worst = left[k]
        if worst.status in best_first[:2]:
            message = f"{len(left)} piece{'s' * (len(left) > 1)} at t = {self.t:.8g}"
        else:
            message = f"piece {k}, from t = {worst.span[0]:.8g}: {worst.message}"
        assert worst.cause is not None
        return Ending(worst.cause, message, worst.place, worst.stopped_by)

    @cached_property
    def times(self) -> Array:
        """The sorted global times of the frames of all pieces."""
        return np.unique(np.hstack([_global_times(p, p.times) for p in self.pieces]))

    def curves_at(self, t: float) -> list[Curve]:
        """The curves of all pieces that exist at one time.

        Args:
            t: The global time.

        Returns:
            A `Curve` for each such piece, interpolated linearly between its frames.
        """
        return [piece.curve_at(t) for piece in self.pieces if piece.exists_at(t)]

    @cached_property
    def totals(self) -> dict[str, Array]:
        """Histories of "t", the number of "pieces", and their total "length", "area" and "energy".

        Surfaces of revolution have "surface_area" and "volume" instead of length and area.
        """
        t = np.unique(np.hstack([_global_times(p, p.diagnostics["t"]) for p in self.pieces]))
        t = np.union1d(
            t[:: -(-len(t) // _MAX_ROWS_OF_TOTALS)], [piece.span for piece in self.pieces]
        )
        totals = {name: np.zeros(len(t)) for name in ("pieces", *self._size_names, "energy")}
        first = self.pieces[0]
        sign = np.sign(first.diagnostics[self._size_names[1]][0])
        sign = 1 if "region" in first.settings else sign  # Such a run reports the material's area.
        for piece in self.pieces:
            exists, rows = np.array([piece.exists_at(each) for each in t]), dict(piece.diagnostics)
            # A closed piece's area takes the sign of the whole, and a hole's the opposite sign.
            if piece.parent is not None and "area" in rows and piece.final.closed:
                rows["area"] = sign * (-1 if piece.is_hole else 1) * np.abs(rows["area"])
            rows["pieces"] = np.ones(len(rows["t"]))
            for name, total in totals.items():
                total += exists * np.interp(t - piece.span[0], rows["t"], rows[name])
        return {"t": t} | totals

    @property
    def _size_names(self) -> tuple[str, str]:
        """The names of the diagnostics that measure the boundary and the enclosed region."""
        measure = frame_of(self.pieces[0], 0).mesh.measure
        return measure.size_name, measure.content_name

    # The members below implement `any_run.Run`, the package's internal interface to a run.

    @property
    def first(self) -> Result:
        """The piece that starts from the initial curve."""
        return self.pieces[0]

    @property
    def parts(self) -> list[Piece]:
        """The same as `pieces`."""
        return self.pieces

    @property
    def history(self) -> dict[str, Array]:
        """The same as `totals`."""
        return self.totals

    def telling_names(self) -> list[str]:
        """The totals that are plotted by default, which is all but "t"."""
        return list(self.totals)[1:]

    def last_row(self) -> dict[str, float]:
        """The final totals by name, and the time of the "first_split" if there was one."""
        row = {name: float(values[-1]) for name, values in self.totals.items()}
        row["pieces"] = len(self.final)
        return row | ({"first_split": self.splits[0].t} if self.splits else {})

    def incidents(self) -> list[Incident]:
        """The splits, and then the contacts and singularities that ended uncut pieces."""
        found = []
        for t, place in self.splits:
            parents = [piece for piece in self.pieces if piece.fate == CUT and piece.span[1] == t]
            is_a_neck = any(piece.cause == Cause.PINCH_OFF for piece in parents)
            cause = Cause.PINCH_OFF if is_a_neck else Cause.SELF_CONTACT
            found.append(Incident(t, place, cause, [frame_of(p, -1) for p in parents]))
        for piece in self.pieces:
            if piece.fate != CUT:
                found += [each._replace(t=piece.span[1]) for each in piece.incidents()]
        return found

    def strands_near(self, t: float) -> tuple[float, list[Strand]]:
        """The time `t`, capped at the run's end, and the curves at that time, the largest first.

        The pieces have no frame times in common, so their curves are interpolated.
        """
        t = min(float(t), self.t)
        shown = [p for p in self.pieces if p.exists_at(t) or (p.fate, p.span[1]) == (VANISHED, t)]
        shown.sort(key=lambda piece: -abs(piece.diagnostics[self._size_names[1]][0]))
        return t, [Strand(frame_at(p, t), p.is_hole, self.pieces.index(p)) for p in shown]

    def spread_by_change(self, count: int) -> list[float]:
        """`count` times, spaced mainly by the change of the total length and partly by time."""
        t, change = (
            self.totals["t"],
            np.cumsum([0, *np.abs(np.diff(self.totals[self._size_names[0]]))]),
        )
        return times_of_equal_change(change / (change[-1] or 1) + 0.3 * t / (t[-1] or 1), t, count)

    def most_nodes(self) -> int:
        """A rough guess at the number of nodes of all pieces together."""
        return 300 * len(self.pieces)

    def summary(self) -> str:
        """The ending, and a table of the pieces, without the warnings."""
        area = self.totals[name := self._size_names[1]]
        # If the run was cut short, the last totals lack the pieces that did not get that far.
        last = f"to {area[-1]:.8g}" if self.status in CONCLUSIVE else "at first"
        lines = [
            f"{self.status}: {self.message}",
            f"{self.steps:,} steps, {len(self.splits)} split{'s' * (len(self.splits) != 1)}, "
            f"total {name} {area[0]:.8g} {last}",
            f"  {'piece':>5}{'parent':>8}{'from':>14}{'to':>14}{name:>14}  fate",
        ]
        for k, piece in enumerate(self.pieces[:_MAX_PIECES_IN_SUMMARY]):
            lines.append(
                f"  {k:5}{'' if piece.parent is None else piece.parent:>8}{piece.span[0]:14.7g}"
                f"{piece.span[1]:14.7g}{piece.diagnostics[name][0]:14.7g}  "
                f"{piece.status if piece.fate == REMAINS else piece.fate}"
                f"{', a hole' * piece.is_hole}"
            )
        more = len(self.pieces) - _MAX_PIECES_IN_SUMMARY
        return "\n".join(lines + [f"  and {more} more"] * (more > 0))

    def _repr_html_(self) -> str:
        from fem_curves.viz.page import player

        return player(self)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"warning: {w}" for w in self.warnings)])


def _global_times(piece: Piece, times: Array) -> Array:
    """Convert a piece's local `times` to global ones, of which the last is exactly its end."""
    return np.append(np.minimum(piece.span[0] + times[:-1], piece.span[1]), piece.span[1])


# --------------------------------------------------------------------------------------------------
# The interface that `Result` and `Pieces` share, so that pictures and tables can take either.


@runtime_checkable
class Run(Protocol):
    """The outcome of a run, of one curve or in pieces. `Result` documents the plain properties."""

    @property
    def status(self) -> Status: ...
    @property
    def cause(self) -> Cause | None: ...
    @property
    def place(self) -> Array | None: ...
    @property
    def message(self) -> str: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def warning_kinds(self) -> tuple[WarningKind, ...]: ...
    @property
    def settings(self) -> dict[str, Any]: ...
    @property
    def steps(self) -> int: ...
    @property
    def t(self) -> float: ...
    @property
    def times(self) -> Array: ...

    @property
    def first(self) -> Result:
        """The result of the run that starts from the initial curve."""

    @property
    def parts(self) -> Sequence[Result]:
        """The result of each curve that exists at any time."""

    @property
    def history(self) -> dict[str, Array]:
        """Time series by name, with their times under "t"."""

    def telling_names(self) -> list[str]:
        """The names in `history` that are plotted by default."""

    def last_row(self) -> dict[str, float]:
        """The final values that go into the run's row of a sweep's table."""

    def summary(self) -> str:
        """The ending and a table of results as text, without the warnings."""

    def incidents(self) -> list[Incident]:
        """The run's contacts and singularities."""

    def strands_near(self, t: float) -> tuple[float, list[Strand]]:
        """The time nearest to `t` that can be shown, and the curves at that time.

        Each curve comes before any that lie inside it, so that they can be drawn in this order.
        """

    def spread_by_change(self, count: int) -> list[float]:
        """Up to `count` times from start to end, between which the curves change about equally."""

    def most_nodes(self) -> int:
        """Roughly the largest number of nodes that the run has at any one time."""
