"""Checks and measures profiles, the plane curves that generate surfaces of revolution.

In a profile, x[0] is the radius r and x[1] is the height z along the axis. A *neck* is a local
minimum of the radius, where the surface may pinch off.
"""

from dataclasses import replace

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.contact import local_minima
from fem_curves.geometry.curve import Curve, carrying, computed_curve, fields_of, mesh_of
from fem_curves.geometry.mesh import REVOLVED, Array, Mesh

# An end is on the axis if its radius is at most this fraction of the profile's size.
_ON_THE_AXIS = 1e-9


def as_profile(curve: Curve) -> Curve:
    """Mark `curve` as a profile, and put any end that is almost on the axis exactly there.

    Raises:
        InputError: If the curve is not plane, or reaches the axis anywhere but at an end.
    """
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
    return carrying(computed_curve(replace(mesh, measure=REVOLVED), points), fields_of(curve))


def ends_on_the_axis(curve: Curve) -> list[bool]:
    """Whether the first end, and the last, lies on the axis. A closed curve has no such end."""
    near = np.abs(curve.points[[0, -1], 0]) <= _ON_THE_AXIS * np.ptp(curve.points, axis=0).max()
    return [bool(each) and not curve.closed for each in near]


def narrowest_neck(mesh: Mesh, points: Array, ends_count: list[bool]) -> int | None:
    """The number of the node at the narrowest neck, or None if there is no neck.

    `ends_count` says for each end whether it may itself be a neck. An end on the axis may not.
    """
    found = local_minima(points[:, 0], ends_count if mesh.has_ends else [True, True])
    if mesh.has_ends:
        # While an end on the axis turns, its cell may dip towards the axis. That is not a neck.
        first, last = (0 if counts else mesh.degree for counts in ends_count)
        found = found[(found >= first) & (found < len(points) - last)]
    return int(found[0]) if found.size else None


def neck_radius(curve: Curve) -> float:
    """The radius of the profile's narrowest neck, or 0 if there is no neck."""
    ends_count = [not is_on for is_on in ends_on_the_axis(curve)]
    node = narrowest_neck(mesh_of(curve), curve.points, ends_count)
    return 0.0 if node is None else float(curve.points[node, 0])


def neck_scale(curve: Curve, thickness: float) -> float:
    """The length against which a neck of the profile `curve` counts as closed.

    That is the material's `thickness`, unless the profile starts with a far narrower neck, as a
    film with a pinhole does.
    """
    return min(thickness, 4 * neck_radius(curve) or np.inf)


def revolved(profile: Array, angles: Array) -> Array:
    """Rotate a profile about the z axis by each angle, to give (angles, points, 3) positions."""
    r, z = profile.T
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    return np.stack(np.broadcast_arrays(r * cos, r * sin, z), axis=-1)
