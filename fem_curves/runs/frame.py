"""`Frame`, one saved state of a run, with its interpolation to other meshes and its VTK data."""

from typing import Any, NamedTuple

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import cell_lengths, nodal_curvature, polygon_of
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.resampling import share_out
from fem_curves.curves.transfer import subdivided


class Frame(NamedTuple):
    """The nodal values of the curve at one time, on their own mesh and in the user's units."""

    t: float
    mesh: Mesh
    points: Array
    y: Array
    #: The nodal values of the flow's own fields, by name.
    fields: dict[str, Array]

    @property
    def curvature(self) -> Array:
        return nodal_curvature(self.mesh, self.points, self.y)

    def change_of_fields(self, later: "Frame", *others: "Frame") -> float:
        """The largest change of any evolving field from this frame to `later`.

        The change is relative to the field's largest magnitude in these two frames and `others`.
        """
        changes = [0.0]
        for name in later.mesh.evolving:
            old, new = self.on(later.mesh, self.fields[name]), later.fields[name]
            size = max(np.abs(frame.fields[name]).max() for frame in (self, later, *others))
            changes.append(np.abs(new - old).max() / (size or 1))
        return float(max(changes))

    def change_to(self, later: "Frame") -> float:
        """How much the curve changes from this frame to `later`, as a length.

        This is the largest change of a coordinate or, if that is more, the relative change of the
        fields times half the curve's extent.
        """
        if not self.mesh.shares_rho_with(later.mesh):
            from scipy.spatial import KDTree

            return float(KDTree(later.points).query(self.points)[0].max())
        size = np.ptp(later.points, axis=0).max() / 2
        moved = np.abs(later.points - self.points_on(later.mesh)).max()
        return float(max(moved, size * self.change_of_fields(later)))

    def sharpest_node(self) -> tuple[int, float]:
        """The index of the node at which the polygon's curvature is largest, and that curvature."""
        with np.errstate(all="ignore"):  # Two nodes may have met.
            curvature = polygon_of(self.mesh, self.points).curvature
        return int(curvature.argmax()), float(curvature.max())

    def points_on(self, mesh: Mesh) -> Array:
        """The curve at the values of ρ that the nodes of `mesh` have."""
        return self.on(mesh, self.points)

    def on(self, mesh: Mesh, values: Array) -> Array:
        """Interpolate nodal `values` from this frame's mesh to the nodes of `mesh`."""
        if mesh is self.mesh:
            return values
        flat = self.mesh.evaluate(values.reshape(len(values), -1), mesh.rho)
        return flat.reshape(-1, *values.shape[1:])

    def subdivided(self, cells: int, values: Array) -> Array:
        """Transfer nodal `values` to a mesh of `cells` cells, made by splitting the longer ones."""
        if cells == self.mesh.cells:
            return values
        parts = share_out(cells, cell_lengths(self.mesh, self.points))
        return subdivided(self.mesh, parts, values.reshape(len(values), -1)).reshape(
            -1, *values.shape[1:]
        )

    def point_data(self) -> dict[str, Array]:
        """The frame's VTK point data. Above three dimensions, "x" holds all the coordinates."""
        if self.mesh.dimension > 3:
            return {"curvature": self.curvature, "x": self.points, "y": self.y} | self.fields
        return {"curvature": self.curvature, "y": in_three_dimensions(self.y)} | self.fields

    def to_pyvista(self) -> Any:
        """The frame as a `pyvista.PolyData` line. A profile is revolved about the z axis."""
        import pyvista

        line = np.append(len(self.mesh.line), self.mesh.line)
        polyline = pyvista.PolyData(in_three_dimensions(self.points), lines=line)
        polyline.point_data.update(self.point_data())
        if self.mesh.measure.has_axis:
            polyline.points = polyline.points[:, [0, 2, 1]]
            del polyline.point_data["y"]
            polyline = polyline.extrude_rotate(resolution=120, capping=False).triangulate()
            # Triangles that collapse on the axis are dropped, and not turned into lines.
            polyline = polyline.clean(tolerance=1e-9, absolute=False, polys_to_lines=False)
        polyline.field_data["t"] = [self.t]
        return polyline


class Strand(NamedTuple):
    """One of the curves that exist at some time. A run in pieces can have several."""

    frame: Frame
    is_hole: bool = False
    #: Its number among the run's `parts`.
    part: int = 0
    #: Whether pictures mark its ends, if it has any. A large network would have too many.
    marks_ends: bool = True


def in_three_dimensions(values: Array) -> Array:
    """The first three columns, the third being zero for a plane curve."""
    padded = np.zeros((len(values), 3))
    padded[:, : values.shape[1]] = values[:, :3]
    return padded
