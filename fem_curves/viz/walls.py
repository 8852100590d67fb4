"""A run's walls and the regions of its material, for drawing. They come from its settings."""

from typing import NamedTuple

import numpy as np
import shapely

from fem_curves.geometry.mesh import Array
from fem_curves.geometry.region import Region
from fem_curves.geometry.walls import CurvedWall, StraightWall
from fem_curves.run.result import Run, frames_of, parts_of
from fem_curves.storage.records import recorded_region
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.viz.moments import Strand


class Walls(NamedTuple):
    """The straight and curved walls of one run, in the user's coordinates."""

    #: A point and a direction for each straight wall.
    straight: tuple[tuple[Array, Array], ...] = ()
    #: A polyline for each curved wall.
    curved: tuple[Array, ...] = ()
    #: The region of each of the run's `parts_of`. A curve in space has none.
    regions: tuple[Region, ...] = ()
    #: For a surface of revolution, the radius out to which the walls are drawn.
    radius: float | None = None

    @classmethod
    def of(cls, run: Run) -> "Walls":
        mesh = frames_of(parts_of(run)[0])[0].mesh
        if mesh.dimension != 2:
            return cls()
        if isinstance(mesh, NetworkMesh):
            origin, walls, found = mesh.graph.origin, list(mesh.graph.walls), []
        else:
            found = [recorded_region(part.settings, part.curve(0)) for part in parts_of(run)]
            origin, walls = found[0][0].origin, found[0][1]
        straight = [(origin + k.at(0.0), k.direction) for k in walls if isinstance(k, StraightWall)]
        curved = [origin + wall.outline() for wall in walls if isinstance(wall, CurvedWall)]
        return cls(tuple(straight), tuple(curved), tuple(region for region, _ in found))

    def lines(self, middle: Array, half_width: float) -> list[Array]:
        """Return the walls as polylines. Straight walls span ±`half_width` about `middle`."""
        sides = np.array([-half_width, half_width])
        lines = [p + np.outer(sides + (middle - p) @ along, along) for p, along in self.straight]
        lines += self.curved
        if self.radius is None:
            return lines
        box = 0, middle[1] - half_width, self.radius, middle[1] + half_width
        parts = shapely.get_parts(
            [shapely.clip_by_rect(shapely.LineString(x), *box) for x in lines]
        )
        return [shapely.get_coordinates(part) for part in parts]

    def curved_near(self, profiles: Array) -> tuple[Array, ...]:
        """The parts of the curved walls that lie about as near the axis as the `profiles` do."""
        assert self.radius
        low, high = profiles[:, 1].min() - self.radius, profiles[:, 1].max() + self.radius
        box = 0, low, self.radius, high
        clipped = [shapely.clip_by_rect(shapely.LineString(x), *box) for x in self.curved]
        parts = shapely.get_parts(shapely.line_merge(clipped)) if clipped else []
        places = np.linspace(0, 1, 41)
        return tuple(
            shapely.get_coordinates(shapely.line_interpolate_point(part, places, normalized=True))
            for part in parts
        )

    def closing_path(self, strand: Strand) -> Array | None:
        """The points that close a strand into the boundary of its material, or None if none do."""
        region = self.regions[strand.part] if self.regions else None
        if not (region and region.is_enclosed):
            return None
        return region.outline(strand.frame.curve)
