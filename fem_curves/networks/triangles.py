"""Fills the regions of a network with triangles, since VTK draws only convex polygons rightly."""

from typing import Any

import numpy as np

from fem_curves.curves.elements import Array, Indices
from fem_curves.networks.faces import faces_of
from fem_curves.networks.graph import NONE
from fem_curves.networks.mesh import NetworkMesh


def region_triangles(mesh: NetworkMesh, points: Array) -> tuple[Array, Indices]:
    """The corners of the triangles, as (triangles, 3, 2), and the region of each."""
    import shapely

    outlines = faces_of(mesh.graph).outlines(mesh, points)
    polygons = [shapely.make_valid(shapely.Polygon(x), method="structure") for _, x in outlines]
    tree, corners, regions = shapely.STRtree(polygons), [np.zeros((0, 3, 2))], []
    for k, (region, _) in enumerate(outlines):
        if region == NONE:
            continue
        inner = [polygons[n] for n in tree.query(polygons[k], "contains_properly")]
        filled = shapely.difference(polygons[k], shapely.union_all(inner)) if inner else polygons[k]
        corners.append(shapely.get_coordinates(_triangles_of(filled)).reshape(-1, 4, 2)[:, :3])
        regions += [region] * len(corners[-1])
    return np.vstack(corners), np.array(regions, int)


def _triangles_of(polygon: Any) -> Any:
    """Triangles that fill a polygon. GEOS can fail on corners that are collinear to rounding."""
    import shapely

    try:
        return shapely.constrained_delaunay_triangles(polygon.simplify(1e-7 * polygon.length))
    except shapely.errors.GEOSException:
        dense = polygon.segmentize(polygon.length / 200)
        triangles = shapely.get_parts(shapely.delaunay_triangles(dense))
        return triangles[shapely.contains(polygon, shapely.centroid(triangles))]
