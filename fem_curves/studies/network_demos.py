"""Five demos with networks, which `fem-curves demo` runs. They are not from the paper.

Each is compared with a solution that is known exactly.
"""

import math
from typing import Any

import numpy as np

from fem_curves.storage.flows_by_edge import FlowsByEdge
from fem_curves.studies.experiments import Experiment

_SURFACE = {"tension": 1.0, "mobility": 0.0, "diffusivity": 1.0}


def _length_of_the_double_bubble(result: Any) -> str:
    """Compare the final length with that of three arcs at 120° that enclose the initial areas.

    The arcs share a chord of length c. If the middle one has the half-angle θ, the outer ones have
    2π/3 ± θ. An arc of half-angle φ has the length c φ / sin φ.
    """
    from scipy.optimize import brentq

    def segment(angle: float) -> float:
        return (angle - math.sin(angle) * math.cos(angle)) / (2 * math.sin(angle) or 1) ** 2

    def areas(theta: float) -> tuple[float, float]:
        third = 2 * math.pi / 3
        return segment(third - theta) + segment(theta), segment(third + theta) - segment(theta)

    small, large = sorted(result.network(0).areas.values())
    theta = brentq(lambda k: areas(k)[1] * small - areas(k)[0] * large, -0.1, 1.047)
    angles = np.array([2 * math.pi / 3 - theta, 2 * math.pi / 3 + theta, theta])
    exact = math.sqrt(small / areas(theta)[0]) * (1 / np.sinc(angles / math.pi)).sum()
    return f"length {result.final.length:.4f}, against {exact:.4f}"


def _tension_ratio(result: Any) -> float:
    """The tension of the edge between "a" and "b", over that of the surface."""
    flows = FlowsByEdge(result.settings["flow"], dict)
    return float(flows("a", "b")["tension"] / flows("a", None)["tension"])


def _neck_of_two_caps(result: Any) -> str:
    """Compare the neck with that of two equal circular caps at the dihedral angle 2 arccos(γ/2)."""
    turn = math.pi - math.acos(_tension_ratio(result) / 2)
    area = sum(result.network(0).areas.values()) / 2
    exact = 2 * math.sin(turn) * math.sqrt(area / (turn - math.sin(turn) * math.cos(turn)))
    return f"neck {np.ptp(result.final.junctions[:, 1]):.4f}, against {exact:.4f}"


def _depth_of_the_groove(result: Any) -> str:
    """Compare the root's depth with m t^¼ / (√2 Γ(5/4)), Mullins' result for a small slope m."""
    slope = math.tan(math.asin(_tension_ratio(result) / 2))
    exact = slope * result.t**0.25 / math.sqrt(2) / math.gamma(1.25)
    depth = result.network(0).junctions[0, 1] - result.final.junctions[0, 1]
    return f"depth {depth:.4f}, against {exact:.4f} for small slopes"


def _von_neumanns_law(result: Any) -> str:
    """Fit the rates of the areas to (n − 6) times a factor, wherever a grain keeps its n sides."""
    history, names = result.diagnostics, result.network(0).areas
    areas, sides = (np.array([history[f"{k}.{name}"] for name in names]) for k in ("area", "sides"))
    is_kept = (sides[:, 1:] == sides[:, :-1]) & (sides[:, 1:] > 0)
    excess, rates = sides[:, 1:][is_kept] - 6, (np.diff(areas) / np.diff(history["t"]))[is_kept]
    flow = result.settings["flow"]
    exact = math.pi / 3 * flow["tension"] * flow["mobility"]
    return f"factor {excess @ rates / (excess @ excess):.3f}, against {exact:.3f}"


def _length_of_half_discs(result: Any) -> str:
    exact = sum(math.sqrt(2 * math.pi * area) for area in result.network(0).areas.values())
    return f"length {result.final.length:.4f}, against {exact:.4f}"


NETWORK_DEMOS = {
    "grains": Experiment(
        "A hundred grains coarsen, as neighbours switch and small grains vanish",
        {"shape": "voronoi"},
        {"name": "mullins"},
        (0, 0.1, 0.3, 0.7, 1.4, 2.4),
        {"an area grows at (n − 6) π/3": _von_neumanns_law},
        dt=0.002,
        run={"dt": 0.002},
    ),
    "polycrystalline-film": Experiment(
        "Grooves reach the substrate, and a film of wide grains breaks into islands",
        {"shape": "polycrystalline_film", "width": 12},
        {"name": "mullins", "surface": _SURFACE},
        (0, 1, 10, 30, 40, 2000),
        {"rests as half discs": _length_of_half_discs},
        dt=1e-2,
        run={"walls": "line"},
    ),
    "double-bubble": Experiment(
        "Two cells keep their areas, and become the double bubble",
        {"shape": "double_bubble"},
        {"name": "mullins", **_SURFACE},
        (0, 0.001, 0.005, 0.02, 0.1, 5),
        {"rests as three arcs at 120°": _length_of_the_double_bubble},
    ),
    "sintering": Experiment(
        "Two particles sinter, with a grain boundary between them",
        {"shape": "two_grains"},
        {"name": "mullins", "tension": 1.0, "mobility": 0.1, "surface": _SURFACE},
        (0, 0.0001, 0.003, 0.05, 0.3, 5),
        {"rests as two caps": _neck_of_two_caps},
    ),
    "groove": Experiment(
        "A grain boundary cuts a groove into a diffusing surface",
        {"shape": "bicrystal"},
        {"name": "mullins", "tension": 0.5, "surface": _SURFACE},
        (0, 0.01, 0.1, 1, 4),
        {"deepens like the fourth root of t": _depth_of_the_groove},
        dt=1e-3,
        run={
            "walls": [
                {"name": "sliding", "on": {"name": "line", "point": point, "direction": direction}}
                for point, direction in (([0, 0], [1, 0]), ([10, 0], [0, 1]), ([-10, 0], [0, -1]))
            ]
        },
    ),
}
