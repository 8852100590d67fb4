"""A pair of end conditions, fitted to one curve and one flow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from fem_curves.curves.curve import Curve, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import own_tangents
from fem_curves.errors import InputError, one_of
from fem_curves.flows.anisotropic import Anisotropic
from fem_curves.flows.base import Flow, promised_invariants
from fem_curves.flows.builtin import ElasticFlow
from fem_curves.flows.ends import Clamped, End, EndRows, EndSite, Pinned, Sliding, normals
from fem_curves.flows.fields import declared_fields


class Substrate(NamedTuple):
    #: 0 for the first node, and −1 for the last.
    node: int
    point: Array
    up: Array
    #: The energy of a unit of wetted length, as a vector that points away from the film.
    tension: Array


class Boundary:
    """`given` is one `End` or a pair."""

    def __init__(self, given: object, curve: Curve, flow: Flow) -> None:
        self.ends = _pair(given)
        if isinstance(flow, Anisotropic) and flow.epsilon:
            raise InputError(
                "With epsilon the flow has two more derivatives than these ends have conditions "
                "for. Use a closed curve, or an anisotropy that needs no epsilon."
            )
        self.points, own = curve.points[[0, -1]], own_tangents(mesh_of(curve), curve.points)
        sites = [EndSite(self.points[k], own[k], k == 0, curve, flow) for k in (0, 1)]
        self.rows = [_checked_rows(*pair) for pair in zip(self.ends, sites, strict=True)]
        #: The tangent that each end is held at, if any.
        self.tangents = tuple(map(_held_tangent, self.rows, own))
        self.substrates = []
        for end, site in zip(self.ends, sites, strict=True):
            if isinstance(end, Sliding):
                up, out = end.axes(site)
                tension = -np.cos(np.radians(end.angle)) * out
                self.substrates.append(Substrate(site.is_first - 1, site.point, up, tension))
        self.area_sign = float(np.sign(curve.area)) if self.substrates else 1.0

        chord = self.points[1] - self.points[0]
        level = [abs(s.up @ chord) <= 1e-12 * curve.length for s in self.substrates]
        #: Whether both ends slide on one substrate.
        self.is_film = sum(level) == 2
        passive = (Pinned, Sliding, Clamped) if isinstance(flow, ElasticFlow) else (Pinned, Sliding)
        holds = {"area": self.is_film, "energy": all(type(end) in passive for end in self.ends)}
        #: Those of the flow's that these ends leave true.
        self.invariants = tuple(name for name in promised_invariants(flow) if holds.get(name))


def boundary_of(given: object, curve: Curve, flow: Flow) -> Boundary | None:
    if curve.closed and given is not None:
        raise InputError("A closed curve has no ends. Use fc.Curve(points, closed=False).")
    if not curve.closed and given is None:
        raise InputError("An open curve needs ends: pinned, clamped or sliding (ends=, --ends).")
    return None if given is None else Boundary(given, curve, flow)


def directions(given: npt.ArrayLike, dimension: int) -> Array:
    return np.asarray(given, dtype=float).reshape(-1, dimension)


def _pair(given: object) -> tuple[End, End]:
    pair = given if isinstance(given, tuple | list) else (given, given)
    if len(pair) != 2 or not all(isinstance(end, End) for end in pair):
        raise InputError(
            f"ends takes fc.Pinned(), fc.Clamped(), fc.Sliding(angle) or a pair, not {given!r}."
        )
    return pair[0], pair[1]


def _checked_rows(end: End, site: EndSite) -> EndRows:
    rows, d, name = end.rows(site), site.curve.dimension, f"{type(end).__name__}.rows"
    try:
        parts = [directions(part, d) for part in (rows.x_held, rows.y_zero, rows.chi, rows.eta)]
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{name} must return fc.EndRows, of directions in R^{d}.") from None
    count = sum(len(p) and np.isfinite(p).all() and np.linalg.matrix_rank(p) for p in parts)
    if not count == sum(map(len, parts)) == 2 * d:
        raise InputError(f"{name} must give {2 * d} independent equations, and gives {count}.")
    for field in rows.zero_fields:
        one_of(f"field in {name}:", field, declared_fields(site.flow))
    if isinstance(site.flow, Anisotropic) and not len(parts[2]):  # It has no row left to free.
        return replace(rows, zero_fields=(*rows.zero_fields, "multiplier"))
    return rows


def _held_tangent(rows: EndRows, own: Array) -> Array | None:
    across = directions(rows.eta, len(own))
    if len(across) != len(own) - 1:
        return None
    tangent: Array = normals(across)[0]
    return tangent if tangent @ own > 0 else -tangent
