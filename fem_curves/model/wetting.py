"""Finds the surface energy for which a contact angle is Young's, if its `Sliding` states none.

Young's law, γ cos θ = γ_wall,dry − γ_wall,wet, turns the angle into the wall's wetting energy. The
γ in it is the flow's own tension at the wall, averaged over directions. It is written into the
condition, so that pieces and resumed runs keep it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fem_curves.geometry.curve import Curve, middle_of, orientation_of
from fem_curves.model.edge_laws import EdgeLaws
from fem_curves.model.ends import End, Sliding, level_of
from fem_curves.model.energy import EnergyFlow
from fem_curves.model.flow import Flow
from fem_curves.model.sampling import EnergySampler, initial_samples
from fem_curves.topology.graph import NONE, Graph

_NO_TENSION = (
    "A contact angle is Young's for one positive surface energy, but {}. Say which is meant, as in "
    "fc.Sliding(angle, tension=1)."
)
_NO_OUTSIDE = (
    "A wall's `angle` is only for an edge beside the outside, and this network has no outside. "
    "Name the vapour None, or leave out the angle, so that all regions wet the wall alike."
)


def _listed(conditions: object) -> list[Any]:
    return list(conditions) if isinstance(conditions, tuple | list) else [conditions]


def _has_an_angle(condition: object) -> bool:
    return isinstance(condition, Sliding) and condition.angle != 90


def _lacks_a_tension(condition: Any) -> bool:
    return _has_an_angle(condition) and not condition.tension


def with_tension(conditions: Any, tension: float) -> Any:
    """The argument `ends` or `walls`, with this `tension` in each condition that lacks one."""
    if isinstance(conditions, tuple | list):
        return tuple(with_tension(each, tension) for each in conditions)
    # It is rounded because a sweep's hash covers it, and must be the same on every processor.
    tension = float(f"{tension:.10g}")
    is_due = _lacks_a_tension(conditions) and tension != 1
    return replace(conditions, tension=tension) if is_due else conditions


def tension_of_a_curve(
    curve: Curve, flow: Flow, t: float, ends: object, walls: object
) -> tuple[float, list[str]]:
    """The tension at the sliding ends, or else at the walls, and any `Model.questions` about it."""
    lacking = list(filter(_lacks_a_tension, _listed(ends) + _listed(walls)))
    if not (lacking and isinstance(flow, EnergyFlow) and curve.dimension == 2):
        return 1.0, []
    side = orientation_of(curve)
    samples = initial_samples(flow, curve, t, side)
    if sliding := [-k for k, end in enumerate((_listed(ends) * 2)[:2]) if _has_an_angle(end)]:
        samples = samples.some(sliding)
    elif lacking[0].on:
        heights, normals = level_of(lacking[0].on, np.zeros(2))(samples.x)
        feet = samples._replace(x=samples.x - heights[:, None] * normals)
        samples = feet.some(np.flatnonzero(heights <= np.nanmin(heights) + 1e-6 * curve.length))
    with np.errstate(all="ignore"):
        tension = EnergySampler(flow, middle_of(curve), side).mean_tension(samples)
    if tension <= 0:
        return 1.0, [_NO_TENSION.format(f"this flow's is {tension:g}")]
    return tension if tension < np.inf else 1.0, []  # An energy that is NaN is refused later.


def tension_of_a_network(
    graph: Graph, laws: EdgeLaws, conditions: tuple[End, ...]
) -> tuple[float, list[str]]:
    """The tension of the surface at the walls, and any `Model.questions` about it.

    If the surface is not yet on a wall, all of it counts.
    """
    is_surface = np.repeat((graph.regions == NONE).reshape(-1, 2).sum(axis=1) == 1, 2)
    on_a_wall = np.append([_has_an_angle(k.condition) for k in graph.walls], 0)[graph.end_walls] > 0
    if on_a_wall.any() and NONE not in graph.regions:
        return 1.0, [_NO_OUTSIDE]
    if not (any(map(_lacks_a_tension, conditions)) and is_surface.any()):
        return 1.0, []
    ends = np.flatnonzero(is_surface & on_a_wall if (is_surface & on_a_wall).any() else is_surface)
    sides, places = graph.regions.reshape(-1, 2)[ends // 2].tolist(), graph.end_places[ends]
    tensions = np.array(
        [laws.tensions(graph, 0.0, a, b, x).mean() for (a, b), x in zip(sides, places, strict=True)]
    )
    if np.ptp(tensions) > 1e-3 * tensions.mean():
        spread = f"those of the surface range from {tensions.min():g} to {tensions.max():g}"
        return 1.0, [_NO_TENSION.format(spread)]
    return float(tensions.mean()), []
