"""One saved state, and how VTK sees it."""

from typing import Any, NamedTuple

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, cell_lengths, nodal_curvature
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.resampling import share_out
from fem_curves.curves.transfer import subdivided


class Frame(NamedTuple):
    """In the user's units."""

    t: float
    mesh: Mesh
    points: Array
    y: Array
    #: The flow's own, by name.
    fields: dict[str, Array]

    @property
    def curvature(self) -> Array:
        return nodal_curvature(self.mesh, self.points, self.y)

    def change_of_fields(self, later: "Frame", *others: "Frame") -> float:
        """The largest change of an evolving field, relative to its size in any of these frames."""
        changes = [0.0]
        for name in later.mesh.evolving:
            old, new = self.on(later.mesh, self.fields[name]), later.fields[name]
            size = max(np.abs(frame.fields[name]).max() for frame in (self, later, *others))
            changes.append(np.abs(new - old).max() / (size or 1))
        return float(max(changes))

    def change_to(self, later: "Frame") -> float:
        """How different `later` looks, as a length."""
        size = np.ptp(later.points, axis=0).max() / 2
        moved = np.abs(later.points - self.points_on(later.mesh)).max()
        return float(max(moved, size * self.change_of_fields(later)))

    def sharpest_node(self) -> tuple[int, float]:
        """Its number, and the polygon's curvature there."""
        with np.errstate(all="ignore"):  # Two nodes may have met.
            curvature = Polygon(self.mesh, self.points).curvature
        return int(curvature.argmax()), float(curvature.max())

    def points_on(self, mesh: Mesh) -> Array:
        """The curve at the values of ρ that the nodes of `mesh` have."""
        return self.on(mesh, self.points)

    def on(self, mesh: Mesh, values: Array) -> Array:
        """The same for any nodal `values`."""
        if mesh is self.mesh:
            return values
        flat = self.mesh.evaluate(values.reshape(len(values), -1), mesh.rho)
        return flat.reshape(-1, *values.shape[1:])

    def subdivided(self, cells: int, values: Array) -> Array:
        """Nodal `values` on so many cells, which are made by cutting the longer ones."""
        if cells == self.mesh.cells:
            return values
        parts = share_out(cells, cell_lengths(self.mesh, self.points))
        return subdivided(self.mesh, parts, values.reshape(len(values), -1)).reshape(
            -1, *values.shape[1:]
        )

    def point_data(self) -> dict[str, Array]:
        """Above three dimensions, the array `x` keeps every coordinate."""
        if self.mesh.dimension > 3:
            return {"curvature": self.curvature, "x": self.points, "y": self.y} | self.fields
        return {"curvature": self.curvature, "y": in_three_dimensions(self.y)} | self.fields

    def to_pyvista(self) -> Any:
        """The same mesh as the frame's file in a run folder. A profile is revolved about z."""
        import pyvista

        line = np.append(len(self.mesh.line), self.mesh.line)
        polyline = pyvista.PolyData(in_three_dimensions(self.points), lines=line)
        polyline.point_data.update(self.point_data())
        if self.mesh.revolves:
            polyline.points = polyline.points[:, [0, 2, 1]]
            del polyline.point_data["y"]
            polyline = polyline.extrude_rotate(resolution=120, capping=False).triangulate()
            polyline = polyline.clean(tolerance=1e-9, absolute=False)
        polyline.field_data["t"] = [self.t]
        return polyline


class Strand(NamedTuple):
    """One of the curves that there are at some time."""

    frame: Frame
    is_hole: bool = False


def in_three_dimensions(values: Array) -> Array:
    """The first three columns, the third being zero for a plane curve."""
    padded = np.zeros((len(values), 3))
    padded[:, : values.shape[1]] = values[:, :3]
    return padded
