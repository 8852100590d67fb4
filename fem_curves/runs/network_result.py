"""`NetworkResult`, which `evolve_network` returns."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.networks.events import NetworkEvent
from fem_curves.networks.faces import faces_of
from fem_curves.networks.graph import AREA, NONE, SIDES
from fem_curves.networks.mesh import NetworkMesh
from fem_curves.networks.network import Network, computed_network
from fem_curves.networks.triangles import region_triangles
from fem_curves.runs.frame import Frame, Strand, in_three_dimensions
from fem_curves.runs.result import Incident, Result, frame_of
from fem_curves.runs.snapshot import Snapshot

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
