"""Reads the paths and shapes of an SVG drawing, with an outline for each subpath.

`flattened` first simplifies the drawing to the features that the library `svgelements` places
correctly. Features that affect where a shape lies are rewritten as plain groups and transforms,
following the SVG specification. If a feature cannot be rewritten, the drawing is refused, so that
no shape is silently misplaced.

`svgelements` then parses the drawing. Curved segments are sampled at evenly spaced parameters. The
coordinates are in the units of the drawing's viewBox, with y negated so that it points up.

A viewport is the rectangle that an <svg> or a <symbol> sets up for its contents. Lengths in percent
refer to the size of the nearest viewport.
"""

import copy
import io
import math
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import svgelements as svg

from fem_curves.errors import InputError
from fem_curves.geometry.mesh import Array
from fem_curves.readers.outline import Outline, check_count

_NOT_DRAWN = {"marker", "mask", "clipPath", "pattern", "symbol", "defs", "foreignObject"}
_SHAPES = {"path", "rect", "circle", "ellipse", "polygon", "polyline", "line"}
_TRANSFORM_FUNCTIONS = {"matrix", "translate", "scale", "rotate", "skewx", "skewy"}
_TRANSFORM_FUNCTIONS |= {"translatex", "translatey", "scalex", "scaley"}
_ORIGIN_KEYWORDS = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}
_GEOMETRY = ("x", "y", "cx", "cy", "width", "height", "r", "rx", "ry")
# Limits on the drawing once every <use> is expanded. They also stop a <use> that refers to itself.
_MAX_ELEMENTS, _MAX_DEPTH = 300_000, 100

#: The width and the height of the current viewport, or None if they are not known.
type Size = tuple[float, float] | None


def flattened(root: Element) -> Element:
    """Return a simplified copy of a drawing.

    Each <use> is replaced by a copy of its target. Inner viewports and `transform-origin` become
    plain transforms, percentages become numbers, and elements that are not drawn are dropped.
    """
    if _tag(root) != "svg":
        raise InputError(f"It is XML with the root <{_tag(root)[:40]}>, and not SVG.")
    sheets = [element for element in root.iter() if _tag(element) == "style"]
    for sheet in sheets:
        if re.search(r"(?<![-\w])(transform[-\w]*|rotate|scale|translate|d)\s*:", sheet.text or ""):
            raise _cannot_place("A style sheet moves shapes")
    flattener = _Flattener(root)
    size = _numbers(root.get("viewBox", ""))[2:] or [
        _length(root.get(k, "100%"), None, 0, quiet=True) for k in ("width", "height")
    ]
    flat = Element(root.tag, root.attrib)
    known = len(size) == 2 and all(size)
    flat[:] = [*sheets, *flattener.children(root, (size[0], size[1]) if known else None, 0)]
    return flat


class _Flattener:
    """Copies the tree of a drawing recursively, simplifying and counting its elements."""

    def __init__(self, root: Element) -> None:
        self._by_id = {element.get("id"): element for element in root.iter()}
        self._count = 0

    def children(self, parent: Element, size: Size, depth: int) -> list[Element]:
        """Return simplified copies of the children of `parent` that are drawn."""
        drawn = [
            child for child in parent if _tag(child) not in (*_NOT_DRAWN, "style", "title", "desc")
        ]
        # A <switch> draws only one child: here, the first that requires no extension or language.
        if _tag(parent) == "switch":
            drawn = [
                child
                for child in drawn
                if not child.keys() & {"requiredExtensions", "systemLanguage"}
            ][:1]
        return [self._flatten(child, size, depth + 1) for child in drawn]

    def _flatten(self, element: Element, size: Size, depth: int) -> Element:
        """Return a simplified copy of an element. Anything but a shape becomes a group, <g>."""
        self._count += 1
        if self._count > _MAX_ELEMENTS or depth > _MAX_DEPTH:
            raise InputError(
                f"It expands to over {_MAX_ELEMENTS:,} elements or {_MAX_DEPTH} levels, the "
                "limits. Does a <use> refer to itself?"
            )
        kind, values = _tag(element), _attributes_with_style(element)
        transform = _pop_transform(values, size)
        if kind in _SHAPES:
            flat = Element(element.tag, _shape_attributes(values, size))
        else:
            flat = Element(
                "g",
                {
                    k: v
                    for k, v in values.items()
                    if k not in (*_GEOMETRY, "viewBox") and not k.endswith("href")
                },
            )
            if kind == "use":
                x, y = (
                    _length(values.get(name, "0"), size, axis) for axis, name in enumerate("xy")
                )
                transform += f" translate({x!r},{y!r})"
                flat.append(self._flatten(self._use_target(values), size, depth + 1))
                flat[0].set("id", values.get("id") or flat[0].get("id", ""))
            else:
                if kind in ("svg", "symbol"):
                    viewport, size = _viewport(values, size)
                    transform += viewport
                flat[:] = self.children(element, size, depth)
        if transform.strip():
            flat.set("transform", transform)
        return flat

    def _use_target(self, use: dict[str, str]) -> Element:
        """Return a copy of the element that a <use> with these attributes refers to."""
        link = next((value for name, value in use.items() if name.endswith("href")), "")
        if not link.startswith("#") or link[1:] not in self._by_id:
            raise _cannot_place(f"A <use> refers to {link[:60]!r}, which is not in the file")
        target = copy.copy(self._by_id[link[1:]])
        if _tag(target) in ("svg", "symbol"):
            target.attrib = target.attrib | {k: use[k] for k in ("width", "height") if k in use}
        return target


def _attributes_with_style(element: Element) -> dict[str, str]:
    """Return an element's attributes, with the geometric rules of its `style` made attributes."""
    values, kept = dict(element.attrib), []
    for rule in values.pop("style", "").split(";"):
        name, _, value = (part.strip() for part in rule.partition(":"))
        if name.startswith("transform") or name in _GEOMETRY:
            values[name] = value
        elif name in ("rotate", "scale", "translate", "d"):
            raise _cannot_place(f"A style sets {name}")
        else:
            kept.append(rule)
    return values | {"style": ";".join(kept)}


def _pop_transform(values: dict[str, str], size: Size) -> str:
    """Remove the transform's attributes from `values`, and return one equivalent transform.

    A `transform-origin` becomes a translation before the transform and another after it.
    """
    transform = values.pop("transform", "").replace("none", "")
    origin, box = (
        values.pop("transform-origin", "0 0").split(),
        values.pop("transform-box", "view-box"),
    )
    if not transform.strip():
        return ""
    if (
        unknown := {name.lower() for name in re.findall(r"(\w+)\s*\(", transform)}
        - _TRANSFORM_FUNCTIONS
    ):
        raise _cannot_place(f"A transform uses {min(unknown)[:30]}()")
    if box != "view-box" or "%" in transform:
        raise _cannot_place("A transform is relative to a shape's own box")
    origin = [*origin, "center"][:2]
    if origin[0] in ("top", "bottom") or origin[1] in ("left", "right"):
        origin.reverse()
    x, y = (
        _length(_ORIGIN_KEYWORDS.get(word, word), size, axis) for axis, word in enumerate(origin)
    )
    return f"translate({x!r},{y!r}) {transform} translate({-x!r},{-y!r})" if x or y else transform


def _viewport(values: dict[str, str], outer: Size) -> tuple[str, Size]:
    """Return the transform that an inner <svg> or a <symbol> applies, and its viewport's size."""
    x, y = (_length(values.get(name, "0"), outer, axis) for axis, name in enumerate("xy"))
    box = _numbers(values.get("viewBox", ""))
    width, height = (
        _length(values.get(name, "100%"), outer, axis, quiet=not box)
        for axis, name in enumerate(("width", "height"))
    )
    if not box:
        return f" translate({x!r},{y!r})", (width, height) if width and height else None
    left, top, inner_width, inner_height = box
    scales = [width / inner_width, height / inner_height]
    fit = values.get("preserveAspectRatio", "xMidYMid")
    if "none" not in fit:
        scales = [(max if "slice" in fit else min)(scales)] * 2
    alignment = [0 if f"{axis}Min" in fit else 1 if f"{axis}Max" in fit else 0.5 for axis in "xY"]
    x += alignment[0] * (width - scales[0] * inner_width) - scales[0] * left
    y += alignment[1] * (height - scales[1] * inner_height) - scales[1] * top
    return f" matrix({scales[0]!r},0,0,{scales[1]!r},{x!r},{y!r})", (inner_width, inner_height)


def _shape_attributes(values: dict[str, str], size: Size) -> dict[str, str]:
    """Convert a shape's percentages to numbers, and guard the smooth segments of its path."""
    for name in values.keys() & set(_GEOMETRY):
        if "%" in values[name]:
            axis = 2 if name == "r" else int(name in ("y", "cy", "height", "ry"))
            values[name] = repr(_length(values[name], size, axis))
    if "d" in values:
        # The path command S reflects the previous control point only after a cubic segment, and T
        # only after a quadratic one. The library reflects it after either kind, so a line of zero
        # length is put between segments of different kinds.
        values["d"] = re.sub(
            r"([QqTt][^A-DF-Za-df-z]*)(?=[Ss])|([CcSs][^A-DF-Za-df-z]*)(?=[Tt])",
            r"\g<0> l0 0 ",
            values["d"],
        )
    return values


def _length(text: str, size: Size, axis: int, quiet: bool = False) -> float:
    """Convert an SVG length to a number in the drawing's units.

    A percentage refers to the viewport's width if `axis` is 0, to its height if `axis` is 1, and to
    its diagonal / √2 if `axis` is 2. A length that cannot be determined raises an `InputError`, or
    is taken as 0 if `quiet`.
    """
    if text.strip().endswith("%"):
        if size is None and (percent := float(text.strip()[:-1])) and not quiet:
            raise _cannot_place(f"A length is {percent:g}% of a drawing that has no size")
        width, height = size or (0.0, 0.0)
        return (
            float(text.strip()[:-1])
            / 100
            * (width, height, ((width**2 + height**2) / 2) ** 0.5)[axis]
        )
    value = svg.Length(text).value(ppi=96)
    if not isinstance(value, int | float) and not quiet:
        raise _cannot_place(f"The length {text[:30]!r} depends on a font or a window")
    return float(value) if isinstance(value, int | float) else 0.0


def _numbers(text: str) -> list[float]:
    return [float(word) for word in text.replace(",", " ").split()]


def _tag(element: Element) -> str:
    """Return an element's tag without its XML namespace."""
    return element.tag.rpartition("}")[2]


def _cannot_place(why: str) -> InputError:
    return InputError(f"{why}, so its shapes cannot be placed. Save it as plain SVG.")


# --------------------------------------------------------------------------------------------------
# Reading the simplified drawing.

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
