"""A pair of end conditions, fitted to one curve and one flow."""

from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from fem_curves.curves.curve import Curve, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import own_tangents
from fem_curves.errors import InputError, one_of
from fem_curves.flows.base import Flow
from fem_curves.flows.character import Character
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

    def __init__(self, given: object, curve: Curve, flow: Flow, character: Character) -> None:
        self.ends = _pair(given)
        self.character = character
        self.points, own = curve.points[[0, -1]], own_tangents(mesh_of(curve), curve.points)
        sites = [EndSite(self.points[k], own[k], k == 0, curve, flow, character) for k in (0, 1)]
        self.rows = [_checked_rows(*pair) for pair in zip(self.ends, sites, strict=True)]
        #: The tangent that each end is held at, if any.
        self.tangents = tuple(map(_held_tangent, self.rows, own))
        self.substrates = []
        for end, site in zip(self.ends, sites, strict=True):
            if isinstance(end, Sliding):
                up, out = end.axes(site)
                tension = -np.cos(np.radians(end.angle)) * out
                self.substrates.append(Substrate(site.is_first - 1, site.point, up, tension))
        #: The rows under which first values are found, and the tangents that ends take at once.
        self.first_rows, self.first_tangents = self.rows, list(self.tangents)
        if character.survey:
            self.first_rows = [
                _first_rows(*each) for each in zip(self.rows, sites, self.tangents, strict=True)
            ]
            for each in self.substrates:
                self.first_tangents[each.node] = _balanced_tangent(
                    self.ends[each.node], sites[each.node]
                )
        self.area_sign = float(np.sign(curve.area)) if self.substrates else 1.0

        chord = self.points[1] - self.points[0]
        level = [abs(s.up @ chord) <= 1e-12 * curve.length for s in self.substrates]
        #: Whether both ends slide on one substrate.
        self.is_film = sum(level) == 2
        passive = (Pinned, Sliding, Clamped) if character.bends else (Pinned, Sliding)
        holds = {"area": self.is_film, "energy": all(type(end) in passive for end in self.ends)}
        #: Those of the flow's that these ends leave true.
        self.invariants = tuple(name for name in character.invariants if holds.get(name))


def boundary_of(given: object, curve: Curve, flow: Flow, character: Character) -> Boundary | None:
    if curve.closed and given is not None:
        raise InputError("A closed curve has no ends. Use fc.Curve(points, closed=False).")
    if not curve.closed and given is None:
        raise InputError("An open curve needs ends: pinned, clamped or sliding (ends=, --ends).")
    return None if given is None else Boundary(given, curve, flow, character)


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
    if site.character.survey and len(parts[3]) not in (0, d - 1):
        raise InputError(
            f"Under a flow from an energy, {name} must hold all of the tangent or none."
        )
    return rows


def _first_rows(rows: EndRows, site: EndSite, held: Array | None) -> EndRows:
    """An energy's own conditions are not linear, and the first step puts them in place."""
    tangent = site.tangent if held is None else held
    ours = {"mu", "multiplier"}.intersection(declared_fields(site.flow))
    every, zero = np.eye(len(tangent)), (*rows.zero_fields, *ours)
    if held is None and site.character.bends:
        return EndRows(x_held=every, y_zero=every, zero_fields=zero)
    return EndRows(x_held=every, y_zero=[tangent], eta=normals([tangent]), zero_fields=zero)


def _balanced_tangent(end: Any, site: EndSite) -> Array | None:
    """Where the film's pull along its substrate balances the wetting: Herring's condition."""
    survey, sites, (up, out) = site.character.survey, site.character.sites, end.axes(site)
    assert survey and sites
    sign, angles = 1 if site.is_first else -1, np.linspace(0, np.pi, 361)
    if sign * site.tangent @ up < -1e-9:
        raise InputError(
            f"The {'first' if site.is_first else 'last'} end starts below its substrate."
        )

    def tangents(angle: Any) -> Array:
        return np.asarray(sign * (np.outer(np.sin(angle), up) - np.outer(np.cos(angle), out)))

    pull = -sign * survey.force(sites.some([site.is_first - 1]), tangents(angles)) @ out
    wetting = np.cos(np.radians(end.angle))
    if pull[0] > wetting > pull[-1]:
        return np.asarray(tangents(np.interp(-wetting, np.maximum.accumulate(-pull), angles))[0])
    if site.character.bends:
        return None
    raise InputError(
        f"With this energy, no slope balances Young's angle of {end.angle:g}°: the film would wet "
        "the substrate completely, or leave it."
    )


def _held_tangent(rows: EndRows, own: Array) -> Array | None:
    across = directions(rows.eta, len(own))
    if len(across) != len(own) - 1:
        return None
    tangent: Array = normals(across)[0]
    return tangent if tangent @ own > 0 else -tangent
