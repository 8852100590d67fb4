"""Reads the paths and shapes of an SVG drawing, with an outline for each subpath.

`svg_placing` first simplifies the drawing, and the library `svgelements` then parses it. Curved
segments are sampled at evenly spaced parameters. The coordinates are in the units of the drawing's
viewBox, with y negated so that it points up.
"""

import io
import math
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import svgelements as svg

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline, check_count
from fem_curves.readers.svg_placing import flattened

_INKSCAPE_LABEL = "{http://www.inkscape.org/namespaces/inkscape}label"
# The number of points on a Bézier segment, and on a full turn of an arc.
_POINTS_PER_BEZIER, _POINTS_PER_TURN = 128, 1024


def read_svg(text: str) -> list[Outline]:
    """Return the visible outlines, each named by its Inkscape label, its id or its shape."""
    outlines, count = [], 0
    try:
        plain = ElementTree.tostring(flattened(ElementTree.fromstring(text.lstrip())), "unicode")
        # The transforms are applied to the sampled points below, and not by the library (`reify`),
        # which distorts arcs under a skew.
        document = svg.SVG.parse(io.StringIO(plain), reify=False, on_error="raise")
        to_drawing = ~svg.Matrix(document.viewbox_transform)
        for shape in document.elements():
            if not isinstance(shape, svg.Shape) or shape.values.get("visibility") == "hidden":
                continue
            name = (
                shape.values["attributes"].get(_INKSCAPE_LABEL)
                or shape.id
                or type(shape).__name__.lower()
            )
            m = shape.transform * to_drawing
            for points, closed in _subpaths(shape.segments(transformed=False)):
                check_count((count := count + len(points)) // 10)
                placed = points @ np.array([[m.a, -m.b], [m.c, -m.d]]) + [m.e, -m.f]
                outlines.append(Outline(placed, name, closed))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"It is not valid SVG: {type(error).__name__} {error}".strip()) from None
    return outlines


def _subpaths(segments: Any) -> Iterator[tuple[Array, bool]]:
    """Yield the sampled points of each subpath, and whether the subpath is closed."""
    pieces: list[Array] = []
    count = 0
    for segment in segments:
        if isinstance(segment, svg.Move | svg.Close):
            if len(pieces) > 1:
                yield np.vstack(pieces), isinstance(segment, svg.Close)
            pieces = [np.array([tuple(segment.end)], dtype=float)]
        else:
            pieces.append(_samples(segment))
            check_count(count := count + len(pieces[-1]))
    if len(pieces) > 1:
        yield np.vstack(pieces), False


def _samples(segment: Any) -> Array:
    """Return points along a segment, including its end but not its start."""
    count = 1 if isinstance(segment, svg.Line) else _POINTS_PER_BEZIER
    if isinstance(segment, svg.Arc):
        count = max(1, math.ceil(abs(segment.sweep) / math.tau * _POINTS_PER_TURN - 1e-6))
    points = np.array(segment.npoint(np.linspace(0, 1, count + 1)), dtype=float)[1:]
    points[-1] = tuple(segment.end)
    return points
