"""Reads a network from a label image, a skeleton image or a file of polygons."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from fem_curves import limits
from fem_curves.errors import InputError, integer
from fem_curves.networks.graph import Name
from fem_curves.networks.network import Network, computed_network, network_mesh, network_of_polygons
from fem_curves.readers import CurveFile
from fem_curves.readers.columns import Columns
from fem_curves.readers.outline import Background, Labels, warn
from fem_curves.readers.scale import PixelSize

# A gap between polygons is a sliver if its area is below this fraction of its perimeter squared.
_SLIVER = 0.005


def read_network(
    path: str | PathLike[str],
    *,
    columns: Columns | None = None,
    pixel_size: PixelSize = None,
    background: Background = None,
    min_pixels: int = 4,
) -> Network:
    """Read a network of regions that share their boundaries.

    The formats are those of `read_curves`. In an image, the steps of the pixels are smoothed away,
    and each region is named by its label. See `docs/networks.md`.

    Args:
        path: A label image, a skeleton image with lines one pixel wide, or a file of polygons.
        columns: The columns of a table that hold the coordinates, by name or by number from 0.
        pixel_size: The factor by which the coordinates are multiplied: a number, a pair (width,
            height), or "file" for an image's own calibration.
        background: The value or the colour (R, G, B) of the outside, or "none" if the labels fill
            the image. By default it is guessed from the image's border.
        min_pixels: A part of a region that has fewer pixels is given to its neighbour.

    Returns:
        The network.

    Raises:
        InputError: If the file cannot be read, is ambiguous or too large, or its polygons overlap.

    Warns:
        AccuracyWarning: If anything was cleaned away, or the file may have been misread.

    Example:
        >>> import fem_curves as fc
        >>> import numpy as np
        >>> labels = np.zeros((40, 60), int)
        >>> labels[5:35, 5:30], labels[5:35, 30:50] = 7, 12
        >>> np.save("grains.npy", labels)
        >>> network = fc.read_network("grains.npy")
        >>> len(network.edges), {name: round(area, -1) for name, area in network.areas.items()}
        (3, {7: 750.0, 12: 600.0})
    """
    least = integer("min_pixels", min_pixels, 1)
    file = CurveFile(path, columns, pixel_size, True, background)
    polygons, notes = ([], []) if file.outlines[0].labels else _polygons_in(file)
    with file.about_the_whole_file():
        if labels := file.outlines[0].labels:
            network = _of_an_image(labels, np.broadcast_to(file.scale, 2), least)
        else:
            network = _of_polygons(polygons)
    file.emit(notes)
    return network


def _of_an_image(labels: Labels, scale: Any, min_pixels: int) -> Network:
    from fem_curves.readers.label_edges import edges_of
    from fem_curves.readers.label_maps import cleaned

    _check_count(len(labels.names))
    if labels.ranks.size > limits.MAX_NETWORK_PIXELS:
        raise InputError(
            f"It has over {limits.MAX_NETWORK_PIXELS:,} pixels, the limit for a network. Crop it, "
            "or bin it."
        )
    ranks = (clean := cleaned(labels, min_pixels)).ranks
    if not ranks.any():
        raise InputError(f"It has no region of at least {min_pixels} pixels.")
    if ranks[[0, -1]].any() or ranks[:, [0, -1]].any():
        warn(
            "Some regions reach the edge of the image, and were closed along it. That edge will "
            'move like any other, unless the run has walls="box".'
        )
    network, (rows, columns) = Network(edges_of(clean, scale)), labels.ranks.shape
    mesh, corners = network_mesh(network), np.array([[-0.5, 0.5], [columns - 0.5, 0.5 - rows]])
    graph = replace(mesh.graph, image_corners=corners * scale)
    return computed_network(replace(mesh, graph=graph), network.points)


def _polygons_in(file: CurveFile) -> tuple[list[tuple[Name, list[Any]]], list[str]]:
    """The name and the rings of each polygon, and warnings. By default its name is its number."""
    polygons: list[tuple[Name, list[Any]]] = []
    notes: list[str] = []
    for index, outline in enumerate(file.outlines):
        curve, own = file.curve_and_notes(index)
        notes += own
        if outline.is_hole and polygons:
            polygons[-1][1].append(curve.points)
            continue
        name = outline.label or str(len(polygons))
        is_number = name.isascii() and name.isdigit() and str(int(name[:18])) == name
        polygons.append((int(name) if is_number else name, [curve.points]))
    return polygons, notes


def _of_polygons(polygons: list[tuple[Name, list[Any]]]) -> Network:
    import shapely

    _check_count(len(polygons))
    shapes = [shapely.Polygon(outer, holes) for _, (outer, *holes) in polygons]
    network = network_of_polygons(
        [(k, shape) for (k, _), shape in zip(polygons, shapes, strict=True)]
    )
    whole = shapely.union_all(shapes)
    gaps = shapely.get_parts(whole.envelope.buffer(whole.length) - whole)
    slivers = [gap for gap in gaps if 1e-8 * gap.length**2 < gap.area < _SLIVER * gap.length**2]
    if slivers:
        warn(
            f"Its polygons leave {len(slivers):,} thin gaps, as at {slivers[0].exterior.coords[0]}"
            ". These are part of the outside. Polygons share a boundary only if they have the same "
            "corners."
        )
    elif len(shapes) > 1 and all(None in (edge.left, edge.right) for edge in network.edges):
        warn("Its regions are all apart, and share no boundary.")
    return network


def _check_count(regions: int) -> None:
    if regions > limits.MAX_GRAINS:
        raise InputError(f"It has over {limits.MAX_GRAINS:,} regions, the limit for a network.")
