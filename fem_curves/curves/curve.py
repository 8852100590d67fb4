"""A curve, held as its nodes."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import numpy.typing as npt

from fem_curves import limits
from fem_curves.curves import measures
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.resampling import resample
from fem_curves.curves.transfer import subdivided
from fem_curves.errors import InputError, integer


class Curve:
    """A curve in R^d through `points`, an (n, d) array: `points[k]` is x(k/n).

    The last node joins the first, so do not repeat it. With `degree` p, every p + 1
    successive nodes span one curved element. Unless it is `closed`, `points[k]` is
    x(k/(n − 1)), and the first and the last node are its ends.
    """

    _name = ""
    _fields: Mapping[str, Array] = {}

    def __init__(self, points: npt.ArrayLike, degree: int = 1, *, closed: bool = True) -> None:
        if not isinstance(closed, bool):
            raise InputError(f"closed must be True or False, not {closed!r}.")
        self._points = _checked_points(points, closed)
        degree = checked_degree(degree, len(self._points), closed)
        self._mesh = Mesh.of(self._points, degree, closed)

    @classmethod
    def from_function(cls, f: Callable[[Array], npt.ArrayLike], nodes: int = 512) -> "Curve":
        """Sample `f`, which maps an array of n values of ρ in [0, 1) to an (n, d) array."""
        return cls(f(parameters(nodes)))

    @property
    def points(self) -> Array:
        """The nodes, as a read-only (n, d) array."""
        return self._points

    @property
    def name(self) -> str:
        """What its file calls it, if anything."""
        return self._name

    @property
    def closed(self) -> bool:
        return self._mesh.closed

    @property
    def degree(self) -> int:
        return self._mesh.degree

    @property
    def nodes(self) -> int:
        return len(self._points)

    @property
    def dimension(self) -> int:
        return int(self._points.shape[1])

    @property
    def length(self) -> float:
        return float(measures.cell_lengths(self._mesh, self._points).sum())

    @property
    def area(self) -> float:
        """The signed area of a plane curve, positive where it runs anticlockwise.

        An open curve is closed by its chord.
        """
        if self.dimension != 2:
            raise InputError(f"Only a plane curve has an area; this one is in R^{self.dimension}.")
        return measures.signed_area(self._mesh, self._points)

    def resampled(self, nodes: int, *, keep_corners: bool = False, degree: int = 1) -> "Curve":
        """The same curve with `nodes` nodes, equally spaced in arclength.

        With `keep_corners`, turns of over 25° stay nodes, at the ends of elements of the
        given `degree`, and the spacing is equal between them.
        """
        checked_degree(degree, integer("nodes", nodes, 3, limits.MAX_NODES), self.closed)
        points = resample(self._mesh, self._points, nodes, degree, keep_corners)
        return Curve(points, degree, closed=self.closed)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        from fem_curves.viz.notebook import picture

        return picture(self)

    def __repr__(self) -> str:
        return (
            f"<Curve in R^{self.dimension}: {self.nodes} nodes, degree {self.degree}, "
            f"length {self.length:.6g}{'' if self.closed else ', open'}>"
        )


def computed_curve(mesh: Mesh, points: Array) -> Curve:
    """A curve that a run produced. It is not checked: a singular one must still be returned."""
    curve = Curve.__new__(Curve)
    curve._points, curve._mesh = points.copy(), mesh
    curve._points.flags.writeable = False
    return curve


def named(curve: Curve, name: str) -> Curve:
    curve._name = name
    return curve


def halved(curve: Curve) -> Curve:
    """The very same curve, on twice as many equal cells."""
    parts = np.full(curve._mesh.cells, 2)
    finer = Curve(subdivided(curve._mesh, parts, curve.points), curve.degree, closed=curve.closed)
    finer._mesh = replace(finer._mesh, revolves=curve._mesh.revolves)
    fields = curve._fields.items()
    return carrying(finer, {k: subdivided(curve._mesh, parts, f[:, None])[:, 0] for k, f in fields})


def carrying(curve: Curve, fields: Mapping[str, Array]) -> Curve:
    """A copy that has first values for these fields, at its nodes."""
    curve = copy.copy(curve)
    curve._fields = fields
    return curve


def fields_of(curve: Curve) -> Mapping[str, Array]:
    return curve._fields


def middle_of(curve: Curve) -> Array:
    """The middle of its bounding box, or of an open curve's chord. A profile's is on its axis."""
    points = curve.points
    low, high = (points.min(axis=0), points.max(axis=0)) if curve.closed else points[[0, -1]]
    middle = np.asarray((low + high) / 2)
    middle[0] *= not curve._mesh.revolves
    return middle


def orientation_of(curve: Curve, is_hole: bool = False) -> float:
    """−1 if its matter lies to the right as ρ rises, and otherwise 1."""
    clockwise = curve.dimension == 2 and curve.area < -1e-9 * (curve.length / math.tau) ** 2
    if curve._mesh.revolves:  # Its matter is towards the axis.
        clockwise = measures.frustums(curve.points[curve._mesh.line])[1] < 0
    return -1.0 if clockwise != is_hole else 1.0


def mesh_of(curve: Curve) -> Mesh:
    return curve._mesh


def parameters(nodes: int) -> Array:
    """The values k/n of ρ at the nodes."""
    return np.arange(integer("nodes", nodes, 3, limits.MAX_NODES), dtype=float) / nodes


def checked_degree(degree: int, nodes: int, closed: bool = True) -> int:
    """Return `degree`, if that many nodes make a curve of such elements."""
    degree = integer("degree", degree, 1, limits.MAX_DEGREE)
    if not closed and (nodes - 1) % degree:
        raise InputError(
            f"Degree {degree} needs one node more than a multiple of {degree} on an open curve, "
            f"which has {nodes}. Use {nodes + (1 - nodes) % degree} nodes."
        )
    if closed and (nodes % degree or nodes < 3 * degree):
        fitting = max(3, -(-nodes // degree)) * degree
        raise InputError(
            f"Degree {degree} needs a multiple of {degree} nodes, and at least {3 * degree}; "
            f"the curve has {nodes}. Use {fitting} nodes."
        )
    return degree


def _checked_points(given: npt.ArrayLike, closed: bool) -> Array:
    try:
        points = np.asarray(given)
    except ValueError:
        raise InputError("The points have unequal lengths. Give an (n, d) array.") from None
    if points.dtype.kind not in "iuf":
        raise InputError(f"The points must be an (n, d) array of real numbers, not {points.dtype}.")
    if points.ndim != 2 or not 2 <= points.shape[1] <= limits.MAX_DIMENSION:
        raise InputError(
            f"The points have shape {points.shape}. Give an (n, d) array, one row a node, with "
            f"d from 2 to {limits.MAX_DIMENSION}; transpose it if its rows are coordinates."
        )
    if not 2 + closed <= len(points) <= limits.MAX_NODES:
        raise InputError(
            f"{'A closed' if closed else 'An open'} curve needs at least {2 + closed} nodes and at "
            f"most {limits.MAX_NODES:,}; this one has {len(points):,}."
        )
    points = np.array(points, dtype=float, order="C")
    if len(bad := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise InputError(f"Node {bad[0]} is NaN or infinite: {points[bad[0]]}. Remove or mend it.")
    _check_spacing(points, closed)
    points.flags.writeable = False
    return points


def _check_spacing(points: Array, closed: bool) -> None:
    size = float(np.ptp(points / 2, axis=0).max()) * 2
    if size and not limits.MIN_SIZE <= size <= limits.MAX_SIZE:
        raise InputError(
            f"The curve is {size:.3g} across; sizes from {limits.MIN_SIZE:g} to "
            f"{limits.MAX_SIZE:g} are supported. Change its units."
        )
    if len(same := np.flatnonzero(coincides_with_next(points)[: None if closed else -1])):
        node, following = same[0], (same[0] + 1) % len(points)
        mend = "Remove one of them" if following else "The curve closes by itself: drop the last"
        raise InputError(f"Neighbouring nodes {node} and {following} coincide. {mend}.")


def coincides_with_next(points: Array, tolerance: float = 1e-14) -> npt.NDArray[np.bool_]:
    """Which nodes equal their successor, to within `tolerance` × the size of the curve."""
    half = points / 2
    gaps = np.abs(np.diff(half[Mesh.of(points).line], axis=0)).max(axis=1)
    return np.asarray(gaps <= tolerance * np.ptp(half, axis=0).max())
