"""The public class `Curve`, a finite element curve x(ρ) that is stored as its nodes.

Shapes and readers produce curves, and a run starts from one. A curve also has private parts: a
`Mesh`, and optionally initial values for a flow's scalar fields. The rest of the package reaches
those parts through the functions that follow the class, such as `mesh_of` and `fields_of`.
"""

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
    """A closed or open curve x(ρ) in R^d, for 0 ≤ ρ ≤ 1, given by its nodes.

    Args:
        points: The nodes, as an (n, d) array with d from 2 to 16. On a closed curve `points[k]` is
            x(k/n), and the last node is joined to the first, so do not repeat the first. On an
            open curve `points[k]` is x(k/(n − 1)), and the first and last nodes are the ends.
        degree: The polynomial degree p of the elements, from 1 to 4. Each element spans p + 1
            successive nodes. A closed curve needs a multiple of p nodes, and at least 3p. An open
            curve needs one node more than a multiple of p.
        closed: Whether the last node is joined to the first.

    Raises:
        InputError: If the points are not a finite real array of that shape, two neighbouring nodes
            coincide, the number of nodes does not suit the degree, or the curve's size or number
            of nodes is beyond the package's limits.

    Example:
        >>> import fem_curves as fc
        >>> square = fc.Curve([[0, 0], [1, 0], [1, 1], [0, 1]])
        >>> round(square.length, 6), round(square.area, 6)
        (4.0, 1.0)
        >>> square.resampled(16, keep_corners=True)
        <Curve in R^2: 16 nodes, degree 1, length 4>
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
        """Make a closed polygon by sampling a parametrisation at ρ = k / `nodes`.

        Args:
            f: Maps an array of n values of ρ in [0, 1) to an (n, d) array of points.
            nodes: The number of nodes, at least 3.

        Returns:
            The closed curve of degree 1 through the samples.

        Raises:
            InputError: If `nodes` is out of range, or the samples are not valid nodes of a `Curve`.

        Example:
            >>> import fem_curves as fc
            >>> import numpy as np
            >>> def unit_circle(rho):
            ...     return np.column_stack((np.cos(2 * np.pi * rho), np.sin(2 * np.pi * rho)))
            >>> round(fc.Curve.from_function(unit_circle).length, 3)
            6.283
        """
        return cls(f(parameters(nodes)))

    @property
    def points(self) -> Array:
        """The nodes, as a read-only (n, d) array."""
        return self._points

    @property
    def name(self) -> str:
        """The curve's name in the file that it was read from, or an empty string."""
        return self._name

    @property
    def closed(self) -> bool:
        """Whether the last node is joined to the first."""
        return self._mesh.closed

    @property
    def degree(self) -> int:
        """The polynomial degree of the elements."""
        return self._mesh.degree

    @property
    def nodes(self) -> int:
        """The number of nodes, n."""
        return len(self._points)

    @property
    def dimension(self) -> int:
        """The dimension d of the space that the curve lies in."""
        return int(self._points.shape[1])

    @property
    def length(self) -> float:
        """The arclength, measured along the curved elements."""
        return float(measures.cell_lengths(self._mesh, self._points).sum())

    @property
    def area(self) -> float:
        """The signed area of a plane curve, which is positive if the curve runs anticlockwise.

        An open curve is closed by the straight line between its ends.

        Raises:
            InputError: If the curve is not in R².
        """
        if self.dimension != 2:
            raise InputError(f"Only a plane curve has an area; this one is in R^{self.dimension}.")
        return measures.signed_area(self._mesh, self._points)

    def resampled(self, nodes: int, *, keep_corners: bool = False, degree: int = 1) -> "Curve":
        """Place new nodes on the curve, equally spaced in arclength.

        Args:
            nodes: The number of new nodes, which must suit `degree` as for `Curve`.
            keep_corners: Whether a node at which the curve turns by over 25° stays a node, at the
                end of an element. The spacing is then equal between each two corners. Of two
                corners within a quarter of an element, only the sharper is kept.
            degree: The degree of the new elements.

        Returns:
            A new curve, closed or open like this one. An open curve keeps its ends.

        Raises:
            InputError: If `nodes` or `degree` is out of range, or they do not suit each other.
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
    """Make a curve on any mesh, without checking its points.

    This is for curves that the package has computed: a run must return even a singular curve.
    """
    curve = Curve.__new__(Curve)
    curve._points, curve._mesh = points.copy(), mesh
    curve._points.flags.writeable = False
    return curve


def named(curve: Curve, name: str) -> Curve:
    """Set the curve's name in place, and return the curve."""
    curve._name = name
    return curve


def halved(curve: Curve) -> Curve:
    """Split each cell of a uniform mesh in two, leaving the curve and its fields unchanged."""
    parts = np.full(curve._mesh.cells, 2)
    finer = Curve(subdivided(curve._mesh, parts, curve.points), curve.degree, closed=curve.closed)
    finer._mesh = replace(finer._mesh, measure=curve._mesh.measure)
    fields = curve._fields.items()
    return carrying(finer, {k: subdivided(curve._mesh, parts, f[:, None])[:, 0] for k, f in fields})


def carrying(curve: Curve, fields: Mapping[str, Array]) -> Curve:
    """A copy of `curve` with these nodal values as the initial values of a flow's fields."""
    curve = copy.copy(curve)
    curve._fields = fields
    return curve


def on_mesh(curve: Curve, mesh: Mesh) -> Curve:
    """A copy of `curve`, with its fields, on a mesh that has as many nodes as its own."""
    curve = copy.copy(curve)
    curve._mesh = mesh
    return curve


def fields_of(curve: Curve) -> Mapping[str, Array]:
    """The initial nodal values that `carrying` has attached to the curve, by field name."""
    return curve._fields


def middle_of(curve: Curve) -> Array:
    """The centre of a closed curve's bounding box, or the midpoint of an open curve's ends.

    For the profile of a surface of revolution, that point is projected onto the axis.
    """
    points = curve.points
    low, high = (points.min(axis=0), points.max(axis=0)) if curve.closed else points[[0, -1]]
    return curve._mesh.measure.origin_near((low + high) / 2)


def orientation_of(curve: Curve, is_hole: bool = False) -> float:
    """1 if the material lies to the left of the curve as ρ increases, and −1 if to the right.

    The material is the region that the curve encloses, or the outside if the curve `is_hole`.
    A curve in space, or one whose signed area is negligible, counts as anticlockwise.
    """
    clockwise = curve.dimension == 2 and curve.area < -1e-9 * (curve.length / math.tau) ** 2
    if curve._mesh.measure.has_axis:  # The material is towards the axis, so use the volume.
        clockwise = measures.size_and_content(curve._mesh, curve.points)[1] < 0
    return -1.0 if clockwise != is_hole else 1.0


def mesh_of(curve: Curve) -> Mesh:
    return curve._mesh


def parameters(nodes: int) -> Array:
    """The values ρ = k/n at the n nodes of a closed curve. An invalid n is an `InputError`."""
    return np.arange(integer("nodes", nodes, 3, limits.MAX_NODES), dtype=float) / nodes


def checked_degree(degree: int, nodes: int, closed: bool = True) -> int:
    """Return `degree` if `nodes` nodes make whole elements of it, or raise an `InputError`."""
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
    """A read-only copy of `given` as floats. Invalid nodes raise an `InputError`."""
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
        raise InputError(
            f"Node {bad[0]} is NaN or infinite: {points[bad[0]]}. Remove or correct it."
        )
    _check_spacing(points, closed)
    points.flags.writeable = False
    return points


def _check_spacing(points: Array, closed: bool) -> None:
    """Refuse a curve that is too large or too small, or whose neighbouring nodes coincide."""
    size = float(np.ptp(points / 2, axis=0).max()) * 2
    if size and not limits.MIN_SIZE <= size <= limits.MAX_SIZE:
        raise InputError(
            f"The curve is {size:.3g} across; sizes from {limits.MIN_SIZE:g} to "
            f"{limits.MAX_SIZE:g} are supported. Change its units."
        )
    if len(same := np.flatnonzero(coincides_with_next(points)[: None if closed else -1])):
        node, following = same[0], (same[0] + 1) % len(points)
        advice = "Remove one of them" if following else "The curve closes by itself: drop the last"
        raise InputError(f"Neighbouring nodes {node} and {following} coincide. {advice}.")


def coincides_with_next(points: Array, tolerance: float = 1e-14) -> npt.NDArray[np.bool_]:
    """Which nodes equal their successor, to within `tolerance` × the size of the curve.

    The successor of the last node is the first.
    """
    half = points / 2  # Differences of halves cannot overflow.
    gaps = np.abs(np.diff(half[Mesh.of(points).line], axis=0)).max(axis=1)
    return np.asarray(gaps <= tolerance * np.ptp(half, axis=0).max())
