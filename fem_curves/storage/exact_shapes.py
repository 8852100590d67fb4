"""Builds the ready-made shapes from curved elements, so that they are accurate almost to rounding.

An adaptive run fits its own mesh to the initial curve. Given one of the polygons in `shapes`, it
would fit that polygon, corners and all. So a shape that is named in a case file or on the command
line is built here instead. Smooth shapes are sampled finely with quartic elements, and the others
are joined from lines and arcs, with cells that end at the joins.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fem_curves import shapes
from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, computed_curve, mesh_of, parameters
from fem_curves.geometry.measures import edge_lengths
from fem_curves.geometry.mesh import Array, Mesh

_DEGREE, _CELLS_PER_TURN = 4, 256


def exact_shape(name: str, **values: Any) -> Curve:
    """An accurate version of the curve that the function `name` in `shapes` returns.

    `values` are that function's arguments, other than `nodes`.
    """
    sample = getattr(shapes, name)
    sample(**values)  # This call only validates the arguments.
    return (
        _SPECIAL_CASES[name](**values)
        if name in _SPECIAL_CASES
        else _smooth(lambda n: sample(**values, nodes=n))
    )


def _smooth(sample: Callable[[int], Curve]) -> Curve:
    """Interpolate a smooth closed curve, doubling the nodes until the error is negligible.

    `sample(n)` gives the curve with n nodes.
    """
    for doublings in range(9):
        # 257 is prime, so a symmetric shape's waves are unlikely to be aliased by the samples.
        nodes = _DEGREE * 257 * 2**doublings
        curve, finer = Curve(sample(nodes).points, _DEGREE), sample(2 * nodes).points
        between = mesh_of(curve).evaluate(curve.points, parameters(2 * nodes))
        if np.abs(between - finer).max() < 1e-11 * np.ptp(finer, axis=0).max():
            return curve
    raise InputError("The shape has too many waves for an adaptive mesh.")


def _joined(*pieces: Array, closed: bool = True) -> Curve:
    """Join pieces end to end into one curve, with ρ roughly proportional to arclength.

    Each piece is an array of equally spaced nodes that make whole cells, including its last node.
    """
    ends = [0.0]
    for nodes in pieces:
        length = edge_lengths(nodes)[:-1].sum()
        ends.extend(ends[-1] + np.linspace(0, length, len(nodes) // _DEGREE + 1)[1:])
    points = np.vstack([nodes[:-1] for nodes in pieces])
    mesh = Mesh(np.array(ends) / ends[-1], _DEGREE, points.shape[1], closed=closed)
    return computed_curve(mesh, mesh.completed(points, pieces[-1][-1]))


def _line(start: Any, end: Any) -> Array:
    """The nodes of a single straight cell."""
    return np.asarray(np.linspace(start, end, _DEGREE + 1), dtype=float)


def _arc(turns: float) -> Array:
    """The nodes of an anticlockwise arc of the unit circle from (1, 0), for `turns` revolutions."""
    u = np.linspace(0, 2 * np.pi * turns, round(_DEGREE * _CELLS_PER_TURN * turns) + 1)
    return np.column_stack((np.cos(u), np.sin(u)))


def _tube(**values: float) -> Curve:
    # The coarsest polygon gives the dimensions, with the defaults filled in.
    width, height = np.ptp(shapes.tube(**values, nodes=4).points, axis=0)
    right = height / 2 * _arc(0.5)[:, ::-1] * [1, -1] + [(width - height) / 2, 0]
    if width - height < 1e-12 * height:
        return _joined(right, -right)
    return _joined(right, _line(right[-1], -right[0]), -right, _line(-right[-1], right[0]))


def _open(name: str, **values: Any) -> Curve:
    """Interpolate a smooth open shape, doubling the nodes until the error is negligible."""
    sample = partial(getattr(shapes, name), **values)
    for doublings in range(8):
        curve = Curve(sample(nodes=4096 * 2**doublings + 1).points, _DEGREE, closed=False)
        # The check has a prime number of intervals, so that it cannot alias the same waves.
        others = sample(nodes=4100).points
        between = mesh_of(curve).evaluate(curve.points, np.linspace(0, 1, len(others)))
        if np.abs(between - others).max() < 1e-9 * np.ptp(others, axis=0).max():
            return curve
    raise InputError("The shape has too many waves for an adaptive mesh.")


def _capsule(**values: float) -> Curve:
    radius, length = np.ptp(shapes.capsule(**values, nodes=3).points, axis=0)
    top = radius * _arc(0.25) + [0, length / 2 - radius]
    top[-1, 0], bottom = 0, top[::-1] * [1, -1]
    bottom[0, 0] = 0
    side = [_line(bottom[-1], top[0])] * bool(length > 2 * radius * (1 + 1e-12))
    return _joined(bottom, *side, top, closed=False)


def _semicircle() -> Curve:
    return _joined(_arc(0.5), _line([-1, 0], [0, -1]), _line([0, -1], [1, 0]))


def _helix() -> Curve:
    coil = _arc(8)[:, ::-1]
    coil = np.column_stack((coil, np.linspace(0, 1, len(coil))))
    top, bottom = [0, 0, 1], [0, 0, 0]
    return _joined(coil, _line(coil[-1], top), _line(top, bottom), _line(bottom, coil[0]))


# How to build each shape for which `_smooth` cannot simply sample the function in `shapes`.
_SPECIAL_CASES: dict[str, Callable[..., Curve]] = {
    "rectangle": lambda **values: shapes.rectangle(**values, nodes=4),
    "film": lambda **values: shapes.film(**values, nodes=4),
    "island": lambda **values: shapes.island(**values, nodes=3),
    **{name: partial(_open, name) for name in ("rod", "spheroid", "wire")},
    "capsule": _capsule,
    "slit": lambda: Curve(shapes.SLIT_SQUARE_CORNERS),
    "lemniscate": lambda: _smooth(
        lambda n: Curve(shapes.figure_eight_points(2 * np.pi * parameters(n)))
    ),
    "tube": _tube,
    "semicircle": _semicircle,
    "helix": _helix,
}
