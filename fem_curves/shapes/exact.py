"""The shapes from their formulas, to near rounding, for a mesh that chooses its own nodes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fem_curves import shapes
from fem_curves.curves.curve import Curve, computed_curve, mesh_of, parameters
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import edge_lengths
from fem_curves.curves.mesh import Mesh
from fem_curves.errors import InputError

_DEGREE, _CELLS_A_TURN = 4, 256


def exact_shape(name: str, **values: Any) -> Curve:
    """`values` are the parameters of the function `name` in `shapes`, without `nodes`."""
    sample = getattr(shapes, name)
    sample(**values)  # It checks them.
    return (
        _PIECEWISE[name](**values)
        if name in _PIECEWISE
        else _smooth(lambda n: sample(**values, nodes=n))
    )


def _smooth(sample: Callable[[int], Curve]) -> Curve:
    for doublings in range(9):
        nodes = _DEGREE * 257 * 2**doublings  # A prime, so that no symmetry hides a wave.
        curve, finer = Curve(sample(nodes).points, _DEGREE), sample(2 * nodes).points
        between = mesh_of(curve).evaluate(curve.points, parameters(2 * nodes))
        if np.abs(between - finer).max() < 1e-11 * np.ptp(finer, axis=0).max():
            return curve
    raise InputError("The shape has too many waves for an adaptive mesh.")


def _joined(*pieces: Array, closed: bool = True) -> Curve:
    """Each piece is the nodes of whole cells, at an even pace and with its last node."""
    ends = [0.0]
    for nodes in pieces:
        length = edge_lengths(nodes)[:-1].sum()
        ends.extend(ends[-1] + np.linspace(0, length, len(nodes) // _DEGREE + 1)[1:])
    points = np.vstack([nodes[:-1] for nodes in pieces])
    mesh = Mesh(np.array(ends) / ends[-1], _DEGREE, points.shape[1], closed=closed)
    return computed_curve(mesh, mesh.completed(points, pieces[-1][-1]))


def _line(start: Any, end: Any) -> Array:
    return np.asarray(np.linspace(start, end, _DEGREE + 1), dtype=float)


def _arc(turns: float) -> Array:
    u = np.linspace(0, 2 * np.pi * turns, round(_DEGREE * _CELLS_A_TURN * turns) + 1)
    return np.column_stack((np.cos(u), np.sin(u)))


def _tube(**values: float) -> Curve:
    width, height = np.ptp(shapes.tube(**values, nodes=4).points, axis=0)
    right = height / 2 * _arc(0.5)[:, ::-1] * [1, -1] + [(width - height) / 2, 0]
    if width - height < 1e-12 * height:
        return _joined(right, -right)
    return _joined(right, _line(right[-1], -right[0]), -right, _line(-right[-1], right[0]))


def _open(name: str, **values: Any) -> Curve:
    return Curve(getattr(shapes, name)(**values, nodes=4097).points, _DEGREE, closed=False)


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


_PIECEWISE: dict[str, Callable[..., Curve]] = {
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
