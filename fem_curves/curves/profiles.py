"""Profiles of surfaces of revolution: x[0] is the radius, and x[1] runs along the axis."""

from dataclasses import replace

import numpy as np

from fem_curves.curves.contact import local_minima
from fem_curves.curves.curve import Curve, carrying, computed_curve, fields_of, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import frustums
from fem_curves.curves.mesh import Mesh
from fem_curves.errors import InputError

# Of the profile's size: an end this near to the axis is on it.
_ON_THE_AXIS = 1e-9


def as_profile(curve: Curve) -> Curve:
    """It refuses a curve that reaches the axis anywhere but at an end."""
    if curve.dimension != 2:
        raise InputError(
            "A surface of revolution needs a plane profile, of the radius and the height, and this "
            f"curve is in R^{curve.dimension}."
        )
    mesh, points = mesh_of(curve), curve.points.copy()
    on_the_axis = [k for k, is_on in zip((0, -1), ends_on_the_axis(curve), strict=True) if is_on]
    points[on_the_axis, 0] = 0
    radii = points[:, 0] if curve.closed else points[1:-1, 0]
    if radii.min(initial=np.inf) <= 0 or points[:, 0].min() < -0.01 * curve.length:
        raise InputError(
            f"The profile reaches or crosses the axis: its first coordinate, the radius, falls to "
            f"{points[:, 0].min():.4g}. Give only the half with a positive radius, as an open "
            "curve whose ends are on the axis (--ends on-axis)."
        )
    return carrying(computed_curve(replace(mesh, revolves=True), points), fields_of(curve))


def ends_on_the_axis(curve: Curve) -> list[bool]:
    near = np.abs(curve.points[[0, -1], 0]) <= _ON_THE_AXIS * np.ptp(curve.points, axis=0).max()
    return [bool(each) and not curve.closed for each in near]


def mean_radius(mesh: Mesh, points: Array) -> float:
    """2 × volume / area: that of a wire or of a torus's tube, and twice a film's thickness."""
    area, volume = frustums(mesh.sampled(points))
    return 2 * abs(volume) / area or float(points[:, 0].max())


def narrowest_neck(mesh: Mesh, points: Array, ends_count: list[bool]) -> int | None:
    """The node with the least of the radius's local minima, if there are any."""
    found = local_minima(points[:, 0], [True, True] if mesh.closed else ends_count)
    if not mesh.closed:  # The cell of an end on the axis may dip while that end turns.
        first, last = (0 if counts else mesh.degree for counts in ends_count)
        found = found[(found >= first) & (found < len(points) - last)]
    return int(found[0]) if found.size else None


def neck_radius(curve: Curve) -> float:
    ends_count = [not is_on for is_on in ends_on_the_axis(curve)]
    node = narrowest_neck(mesh_of(curve), curve.points, ends_count)
    return 0.0 if node is None else float(curve.points[node, 0])


def revolved(profile: Array, angles: Array) -> Array:
    """Points in space, as (angles, points, 3). The axis is the third."""
    r, z = profile.T
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    return np.stack(np.broadcast_arrays(r * cos, r * sin, z), axis=-1)
