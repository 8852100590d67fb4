"""The public class `Curve`, its resampling, the distance between two, and Wulff's shape."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np
import numpy.typing as npt

from fem_curves import limits
from fem_curves.errors import InputError, integer, positive
from fem_curves.geometry import measures
from fem_curves.geometry.measures import Polygon, edge_lengths, norms
from fem_curves.geometry.mesh import Array, Indices, Mesh
from fem_curves.geometry.sizing import subdivided

# --------------------------------------------------------------------------------------------------
# Places new nodes on a curve by arclength, and thins out polylines for drawing.
#
# `resample` is the method behind `Curve.resampled`. It interpolates, and knows nothing of errors.
# Adaptive runs choose their meshes with `fitting` and `sizing` instead.

#: A corner is a node at which the polygon turns by over 25°, here as a bend, 2 sin(θ/2).
CORNER_BEND = 2 * np.sin(np.radians(25) / 2)


def resample(
    mesh: Mesh,
    points: Array,
    nodes: int,
    new_degree: int,
    keep_corners: bool,
    every_node: bool = False,
) -> Array:
    """Return `nodes` points on the curve, as the nodes of elements of the degree `new_degree`.

    The points are equally spaced in arclength between *anchors*, which are old nodes that become
    ends of new elements. With `every_node`, all old nodes are anchors. With `keep_corners`, the
    corners are. Otherwise only the first node and the ends of an open curve are kept.
    """
    # Arclength is measured along a fine polygon, which follows any curved elements.
    splits = 1 if mesh.degree == 1 else max(2, -(-65536 // len(points)))
    rho = np.linspace(0, 1, mesh.cells * mesh.degree * splits + 1)
    places = mesh.completed(rho[:-1], rho[-1])
    fine = points if mesh.degree == 1 else mesh.evaluate(points - points[0], places)
    arclength = np.concatenate(([0.0], np.cumsum(edge_lengths(fine)[: len(rho) - 1])))
    total, elements = arclength[-1], (nodes - (not mesh.closed)) // new_degree

    anchors = np.zeros(1)
    if every_node:
        anchors = arclength[:-1:splits]
    elif keep_corners:
        bends = Polygon(mesh, points).bends[: mesh.cells * mesh.degree]
        bends[0] = bends[0] if mesh.closed else np.inf  # An end outranks every corner.
        corners = _corners(bends, arclength[:-1:splits], total, elements)
        anchors = corners if len(corners) else anchors
    anchors = np.append(anchors, anchors[0] + total)
    counts = new_degree * share_out(elements, np.diff(anchors))
    targets = np.interp(np.arange(counts.sum()), np.concatenate(([0], np.cumsum(counts))), anchors)
    return mesh.completed(
        mesh.evaluate(points, np.interp(targets % total, arclength, rho)), points[-1]
    )


def _corners(bends: Array, arclength: Array, total: float, elements: int) -> Array:
    """The arclengths of the corners to keep, in increasing order, and at most `elements` of them.

    Of two corners within a quarter of an element, only the sharper is kept.
    """
    bins = 4 * elements
    gap = total / bins
    kept: dict[int, float] = {}
    sharp = np.flatnonzero(bends > CORNER_BEND)
    for position in arclength[sharp[np.argsort(-bends[sharp], kind="stable")]].tolist():
        own_bin = int(position / gap) % bins
        near = [kept[b % bins] for b in (own_bin - 1, own_bin, own_bin + 1) if b % bins in kept]
        if all(gap <= abs(position - other) <= total - gap for other in near):
            kept[own_bin] = position
        if len(kept) == elements:
            break
    return np.sort(list(kept.values()))


def share_out(elements: int, spans: Array) -> Indices:
    """Divide `elements` elements among intervals of the lengths `spans`, and return the counts.

    Each interval gets one element. The rest go in proportion to how far each interval still is
    below its share by length, and are rounded by the largest remainders.
    """
    lacking = np.maximum(elements * spans / spans.sum() - 1, 1e-12)
    quota = lacking * (elements - len(spans)) / lacking.sum()
    counts: Indices = 1 + np.floor(quota).astype(int)
    counts[np.argsort(np.floor(quota) - quota, kind="stable")[: elements - counts.sum()]] += 1
    return counts


def decimation_indices(line: Array, most: int) -> Indices:
    """The indices of at most `most` points that represent the polyline `line` well in a drawing.

    The points are spread by both length and turning angle, so that sharp features keep more of
    them. The first and last points are always included.
    """
    if len(line) <= most:
        return np.arange(len(line))
    edges = np.diff(line, axis=0)
    lengths = np.maximum(norms(edges), 1e-300)
    turns = np.append(0, norms(np.diff(edges / lengths[:, None], axis=0)))
    weights = (lengths, turns, np.sqrt(turns * lengths))
    cumulative = np.cumsum(sum(each / (each.sum() or 1) for each in weights))
    chosen = np.searchsorted(cumulative, np.linspace(0, cumulative[-1], most - 1, endpoint=False))
    return np.union1d(chosen, [0, len(line) - 1])


# --------------------------------------------------------------------------------------------------
# The public class `Curve`, a finite element curve x(ρ) that is stored as its nodes.
#
# Shapes and readers produce curves, and a run starts from one. A curve also has private parts: a
# `Mesh`, and optionally initial values for a flow's scalar fields. The rest of the package reaches
# those parts through the functions that follow the class, such as `mesh_of` and `fields_of`.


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
        from fem_curves.viz.page import picture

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


class OnAMesh(Protocol):
    """A `Curve` or a `Network`."""

    @property
    def _mesh(self) -> Mesh: ...


def mesh_of(curve: OnAMesh) -> Mesh:
    return curve._mesh


def parameters(nodes: int) -> Array:
    """The values ρ = k/n at the n nodes of a closed curve. An invalid n is an `InputError`."""
    return np.asarray(np.arange(integer("nodes", nodes, 3, limits.MAX_NODES)) / nodes, float)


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


# --------------------------------------------------------------------------------------------------
# Measures the distance between two approximations of one curve, such as two runs' results.
#
# For each sample point on one curve, the nearest point on the other is found by a Gauss–Newton
# iteration that starts at the same ρ. The search is local, so the two parametrisations must be
# similar. In return, a point is not matched to another part of the curve that happens to pass by.


def distance(first: Curve, second: Curve) -> float:
    """The Hausdorff distance between two curves, with nearest points sought near the same ρ."""
    return max(_one_way(first, second)[0], _one_way(second, first)[0])


def nearest_rho(source: Curve, target: Curve) -> Array:
    """For each node of `source`, the ρ of the nearest point of `target`."""
    cells, place = mesh_of(target).cell_ends, _one_way(source, target)[1][::2]
    return np.interp(place % (len(cells) - 1) if target.closed else place, range(len(cells)), cells)


def _one_way(source: Curve, target: Curve) -> tuple[float, Array]:
    """The largest distance from `source` to `target`, and where the nearest points on `target` are.

    `source` is sampled at its nodes and halfway between them. Each nearest point is given as its
    cell number plus the coordinate, from 0 to 1, within that cell.
    """
    source_mesh, target_mesh, origin = mesh_of(source), mesh_of(target), target.points[0]
    points = subdivided(source_mesh, np.full(source_mesh.cells, 2), source.points - origin)
    rho = np.interp(
        np.arange(len(points)) / 2 / source_mesh.degree,
        range(source_mesh.cells + 1),
        source_mesh.cell_ends,
    )

    def at(place: Array) -> Array:
        """Evaluate `target` at cell number + local coordinate, which is more uniform than ρ."""
        cell = (
            np.floor(place)
            if target_mesh.closed
            else np.clip(np.floor(place), 0, target_mesh.cells - 1)
        )
        return target_mesh.evaluate_in(
            target.points - origin, cell.astype(int) % target_mesh.cells, place - cell
        )

    place = np.interp(rho, target_mesh.cell_ends, range(target_mesh.cells + 1))
    nearest = np.full(len(points), np.inf)
    for _ in range(100):
        gaps, slopes = points - at(place), (at(place + 1e-3) - at(place - 1e-3)) / 2e-3
        nearest = np.minimum(nearest, norms(gaps))
        moves = np.clip(np.einsum("ij,ij->i", gaps, slopes) / norms(slopes) ** 2, -1, 1)
        place = (
            place + moves if target_mesh.closed else np.clip(place + moves, 0, target_mesh.cells)
        )
        if (np.abs(moves) * norms(slopes)).max() <= 0.1 * np.max(nearest):
            break
    return float(np.max(nearest)), place


# --------------------------------------------------------------------------------------------------
# Wulff's construction of the equilibrium shape for an anisotropic surface energy.
#
# Among plane regions of a given area, the Wulff shape has the least ∫ γ(n) ds, where n is the
# outward normal. Up to scale, it is the set of points x with x · n ≤ γ(n) for every unit vector n.


def wulff_shape(gammas: Array, area: float) -> Curve:
    """The Wulff shape with the given `area`, as an anticlockwise polygon.

    `gammas[k]` is γ for the normal at the angle 2πk / len(gammas).
    """
    import shapely

    angles = 2 * np.pi * np.arange(len(gammas)) / len(gammas)
    # The shape is the polar dual of the convex hull of the points n / γ. Each side of that hull,
    # from a to b, gives the corner x of the shape with a · x = b · x = 1.
    polar = np.column_stack((np.cos(angles), np.sin(angles))) / gammas[:, None]
    hull = shapely.get_coordinates(shapely.MultiPoint(polar).convex_hull)
    sides = np.stack((hull[:-1], hull[1:]), axis=1)
    corners = np.linalg.solve(sides, np.ones((len(sides), 2, 1)))[..., 0]
    shape = Curve(corners[~coincides_with_next(corners, 1e-9)])
    anticlockwise = shape.points[:: 1 if shape.area > 0 else -1]
    return Curve(anticlockwise * np.sqrt(positive("area", area) / abs(shape.area)))
