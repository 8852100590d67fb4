"""The ten evolutions in section 6 of the paper, which `fem-curves demo` runs.

Each `Experiment` has the paper's settings and its statements about the result. A statement is
paired with a function that measures the same thing in our run, and the command prints them side by
side.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.runs.result import Result

#: A function that measures something in a finished run, and returns a short text with the numbers.
type Measure = Callable[[Any], str]


@dataclass(frozen=True)
class Experiment:
    """The settings of a demo, and the claims to compare its result with.

    Attributes:
        title: A description in one line.
        curve: The [curve] table of a case file.
        flow: The [flow] table of a case file.
        times: The times of the snapshots, as in the paper's figure if there is one. The last is
            the end time.
        claims: Each statement of the paper or of theory, with the function that measures it.
        dt: The time step for the paper's semi-implicit scheme.
        show_nodes: Whether the pictures mark the nodes.
        run: Further keys of the [run] table.
    """

    title: str
    curve: dict[str, Any]
    flow: dict[str, Any]
    times: Sequence[float]
    claims: dict[str, Measure] = field(repr=False)
    dt: float = 1e-4
    show_nodes: bool = False
    run: dict[str, Any] = field(default_factory=dict)

    def tables(self, paper_scheme: bool) -> dict[str, Any]:
        """The tables of a case file, with the semi-implicit scheme if `paper_scheme` is true."""
        run = {"t_end": self.times[-1], "save_at": {"times": list(self.times)}}
        scheme = {"scheme": "semi-implicit", "dt": self.dt} if paper_scheme else {}
        return {"curve": self.curve, "flow": self.flow, "run": run | self.run | scheme}


def turning_angles(points: Array) -> Array:
    """The signed angle by which a plane polygon turns at each node."""
    edges = np.diff(points, axis=0, append=points[:1]) @ np.array([1, 1j])
    angles: Array = np.angle(edges / np.roll(edges, 1))
    return angles


def _area_change(result: Result) -> str:
    area = result.diagnostics["area"]
    return f"area {100 * (area[-1] / area[0] - 1):+.3g}%"


def _mesh_ratio(result: Result) -> str:
    ratio = result.diagnostics["mesh_ratio"]
    return f"mesh ratio {ratio[0]:.3f}, peak {ratio.max():.3f}, last {ratio[-1]:.3f}"


def _concavity(result: Result) -> str:
    """Report the largest total clockwise turning of any frame. It is 0 for a convex curve."""
    backwards = [-np.minimum(turning_angles(points), 0).sum() for points in result.points]
    return f"turns backwards by up to {np.degrees(max(backwards)):.0f}°"


def _roundness(result: Result) -> str:
    """Report how near the final curve is to a circle, and how many times it covers that circle."""
    centre = result.final.resampled(4096).points.mean(axis=0)
    radii = np.linalg.norm(result.final.points - centre, axis=1)
    turns = result.final.length / (2 * np.pi * radii.mean())
    return f"radius {radii.min():.4g} to {radii.max():.4g}, {turns:.2f} turns"


def _descent(name: str) -> Measure:
    """Make a measure of how the diagnostic `name` falls, and of its largest rise on the way."""

    def measure(result: Result) -> str:
        values = result.diagnostics[name]
        rise = np.max(values / np.minimum.accumulate(values) - 1)
        return f"{name} {values[0]:.6g} to {values[-1]:.6g}, largest relative rise {rise:.1g}"

    return measure


def _peak_curvature(result: Result) -> str:
    curvature = result.diagnostics["max_curvature"]
    return f"K∞ peaks at {curvature.max():.4g}, last {curvature[-1]:.4g}"


def _mean_radius(result: Result) -> str:
    return f"length / 2π = {result.final.length / (2 * np.pi):.5f}"


_DIFFUSION = {"name": "curve-diffusion"}
_ELASTIC = {"name": "elastic"}

EXPERIMENTS = {
    "tube": Experiment(
        "An 8 × 1 tube under curve diffusion",
        {"shape": "tube"},
        _DIFFUSION,
        (0, 0.5, 1, 1.5, 2, 5),
        {
            "area changes by 0.023% (dt = 1e-4)": _area_change,
            "loses convexity": _concavity,
            "approaches a circle": _roundness,
            "mesh ratio rises, then tends to 1": _mesh_ratio,
        },
    ),
    "semicircle": Experiment(
        "A semicircle and one far node under curve diffusion",
        {"shape": "semicircle"},
        _DIFFUSION,
        (0, 0.01, 0.02, 0.04, 0.1, 1),
        {"nodes equidistribute": _mesh_ratio, "ends as a circle": _roundness},
        show_nodes=True,
    ),
    "slit": Experiment(
        "A square with a thin slit under curve diffusion",
        {"shape": "slit"},
        _DIFFUSION,
        (0, 5e-6, 2e-5, 6e-5, 1.2e-4, 2.3e-4, 4e-4, 5e-4, 6e-4, 7e-4, 1.1e-3, 5e-3),
        {"area changes by 0.009% (dt = 1e-7)": _area_change, "length falls": _descent("length")},
        dt=1e-7,
    ),
    "rings": Experiment(
        "Two interlocked rings under curve diffusion",
        {"shape": "rings"},
        _DIFFUSION,
        (0, 1, 3, 3.5, 3.7, 4, 5, 6, 10),
        {"curvature stays bounded": _peak_curvature, "length falls": _descent("length")},
    ),
    "circle": Experiment(
        "A circle with uneven nodes under elastic flow",
        {"shape": "circle", "delta": 0.1},
        _ELASTIC,
        (0, 0.5, 1),
        {"radius reaches 3^¼ = 1.31607": _mean_radius, "nodes spread more evenly": _mesh_ratio},
    ),
    "elastic-tube": Experiment(
        "An 8 × 1 tube under elastic flow",
        {"shape": "tube"},
        _ELASTIC,
        (0, 1, 2, 10, 20, 50),
        {
            "loses convexity": _concavity,
            "energy falls": _descent("energy"),
            "tends to a growing circle": _roundness,
            "mesh ratio rises, then tends to 1": _mesh_ratio,
        },
    ),
    "lemniscate": Experiment(
        "A 2:1 lemniscate under elastic flow",
        {"shape": "lemniscate", "nodes": 100},
        _ELASTIC,
        (0, 2, 4, 6),
        {"nodes stay well spread": _mesh_ratio, "evolves smoothly": _descent("energy")},
        show_nodes=True,
    ),
    "helix": Experiment(
        "A closed helix under elastic flow, λ = 1",
        {"shape": "helix"},
        _ELASTIC | {"lam": 1.0},
        (0, 1, 3, 4, 5, 6, 7, 8, 10),
        {"(plots the energy; a circle rests at 8.88577)": _descent("energy")},
    ),
    "hypocycloid": Experiment(
        "A plane hypocycloid under elastic flow, λ = 0.025",
        {"shape": "hypocycloid"},
        _ELASTIC | {"lam": 0.025},
        (0, 3000, 5000, 10000),
        {"tends to a five-fold circle": _roundness, "(plots the energy)": _descent("energy")},
        dt=1e-3,
    ),
    "hypocycloid-3d": Experiment(
        "A hypocycloid lifted by δ = 0.1 under elastic flow, λ = 0.025",
        {"shape": "hypocycloid", "delta": 0.1},
        _ELASTIC | {"lam": 0.025},
        (0, 1700, 3000, 5000, 5500, 6000, 6500, 7300, 8000, 8500, 8700, 10000),
        {"unfolds to a single circle": _roundness, "(plots the energy)": _descent("energy")},
        dt=1e-3,
    ),
}
