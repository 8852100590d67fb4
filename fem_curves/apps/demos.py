"""The experiments that `fem-curves demo` runs: the ten of the paper's section 6, and nine more."""

import math
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves.apps.messages import default_output
from fem_curves.errors import INTERRUPTED, one_of
from fem_curves.geometry.mesh import Array
from fem_curves.run.outcomes import Status
from fem_curves.run.pieces import Pieces
from fem_curves.run.result import Result, Run, parts_of
from fem_curves.storage.flows_by_edge import FlowsByEdge

# --------------------------------------------------------------------------------------------------
# The ten evolutions in section 6 of the paper, which `fem-curves demo` runs.
#
# Each `Experiment` has the paper's settings and its statements about the result. A statement is
# paired with a function that measures the same thing in our run, and the command prints them side
# by side.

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
        """The tables of a case file, with the semi-implicit scheme if `paper_scheme` is true.

        The paper's experiments keep their nodes, since they are about how those move.
        """
        run = {"t_end": self.times[-1], "save_at": {"times": list(self.times)}}
        scheme = {"scheme": "semi-implicit", "dt": self.dt} if paper_scheme else {}
        curve = self.curve | ({"keep_nodes": True} if self in EXPERIMENTS.values() else {})
        return {"curve": curve, "flow": self.flow, "run": run | self.run | scheme}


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


# --------------------------------------------------------------------------------------------------
# Two demos with open curves, which `fem-curves demo` runs. They are not from the paper.
#
# Each curve comes to rest in a shape that is known exactly, and is compared with that shape.


def _height_of_the_arc(result: Result) -> str:
    """Compare the film's final height with that of the circular arc with its initial area.

    An arc with the contact angle θ and the radius R encloses the area R² (θ − sin θ cos θ), and has
    the height R (1 − cos θ).
    """
    angle = np.radians(result.settings["run"]["ends"][0].get("angle", np.nan))
    area = result.diagnostics["area"]
    exact = np.sqrt(area[0] / (angle - np.sin(angle) * np.cos(angle))) * (1 - np.cos(angle))
    return f"height {result.final.resampled(2001).points[:, 1].max():.4f}, against {exact:.4f}"


def _energy_of_the_elastica(result: Result) -> str:
    """Compare the rod's final bending energy with that of Euler's pinned elastica.

    With the complete elliptic integrals K(m) and E(m), an elastica of length L has its ends the
    distance L (2E/K − 1) apart, which determines m. Its energy ½∫κ² ds is 8K (E − (1 − m) K) / L.
    """
    from scipy.optimize import brentq
    from scipy.special import ellipe, ellipk

    length, span = result.final.length, np.linalg.norm(np.subtract(*result.final.points[[0, -1]]))
    m = brentq(lambda m: 2 * ellipe(m) / ellipk(m) - 1 - span / length, 0, 0.9)
    exact = 8 * ellipk(m) * (ellipe(m) - (1 - m) * ellipk(m)) / length
    return f"bending energy {result.diagnostics['bending_energy'][-1]:.4f}, against {exact:.4f}"


OPEN_DEMOS = {
    "film": Experiment(
        "A 20 × 1 film dewets, at a contact angle of 135°",
        {"shape": "film"},
        {"name": "curve-diffusion"},
        (0, 1, 5, 20, 50, 400),
        {"rests as a circular arc": _height_of_the_arc},
        dt=1e-3,
        run={"ends": "sliding", "angle": 135},
    ),
    "rod": Experiment(
        "A pinned rod of fixed length buckles",
        {"shape": "rod"},
        {"name": "elastic", "preserve": ["length"]},
        (0, 1e-4, 5e-4, 1.5e-3, 3e-3, 0.05),
        {"rests as Euler's elastica": _energy_of_the_elastica},
        dt=1e-6,
        run={"ends": "pinned"},
    ),
}


# --------------------------------------------------------------------------------------------------
# Two demos with surfaces of revolution, which `fem-curves demo` runs. They are not in the paper.
#
# The evolving curve is the surface's profile. Its second coordinate is the height along the axis.


def _volume_change(run: Run) -> str:
    volume = run.diagnostics["volume"]
    return f"volume {100 * (volume[-1] / volume[0] - 1):+.2g}%"


def _drops(run: Pieces) -> str:
    """Report the final number of drops, and the time of the first pinch-off."""
    necks = f", and the first neck at t = {run.splits[0].t:.4g}" if run.splits else ""
    return f"{len(run.final)} in the end{necks}"


def _reduced_volume(run: Run) -> str:
    """Report the first and last reduced volume, 6√π V / A^(3/2), which is 1 for a sphere."""
    area, volume = (run.diagnostics[name][[0, -1]] for name in ("surface_area", "volume"))
    return "reduced volume {:.6f} to {:.6f}".format(*(6 * np.sqrt(np.pi) * volume / area**1.5))


def _dimple(run: Run) -> str:
    """Report the final thickness on the axis, and the greatest thickness."""
    heights = parts_of(run)[0].final.points[:, 1]
    return f"{heights[-1] - heights[0]:.3f} thick in the middle, and {np.ptp(heights):.3f} at most"


SURFACE_DEMOS = {
    "wire": Experiment(
        "A wire of radius 1 and length 30 breaks into drops by surface diffusion",
        {"shape": "capsule", "length": 30},
        {"name": "surface-diffusion"},
        (0, 2, 5, 6.1, 8, 20),
        {"breaks into drops": _drops, "keeps its volume": _volume_change},
        dt=1e-3,
        run={"pieces": True},
    ),
    "red-cell": Experiment(
        "A flat spheroid bends into a red blood cell, with its area and volume held",
        {"shape": "spheroid", "radius": 3.9, "half_height": 1.15},
        {"name": "willmore", "preserve": ["area", "volume"]},
        (0, 0.05, 0.5, 40),
        {"keeps its reduced volume": _reduced_volume, "rests biconcave": _dimple},
        dt=2e-3,
    ),
}


# --------------------------------------------------------------------------------------------------
# Five demos with networks, which `fem-curves demo` runs. They are not from the paper.
#
# Each is compared with a solution that is known exactly.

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


# --------------------------------------------------------------------------------------------------
# `fem-curves demo`, which runs a built-in experiment and compares it with the known values.

_DEMOS = EXPERIMENTS | OPEN_DEMOS | SURFACE_DEMOS | NETWORK_DEMOS


def demo_command(args: Namespace) -> int:
    if args.list or args.name is None:
        for name, experiment in _DEMOS.items():
            print(f"{name:22}{experiment.title}")
        return 0
    name = one_of("demo", args.name, [*_DEMOS, "all"])
    out = Path(args.out) if args.out else default_output(name, fresh=not args.overwrite)
    if name != "all":
        return _one(name, out, args)

    from fem_curves.storage.write import check_free

    for name in EXPERIMENTS:
        check_free(out / name, args.overwrite)
    worst = 0
    for name in EXPERIMENTS:
        if (worst := max(worst, _one(name, out / name, args))) == INTERRUPTED:
            break
        print()
    return worst


def _one(name: str, folder: Path, args: Namespace) -> int:
    from fem_curves.apps.run import compute, conclude, with_flags
    from fem_curves.storage.case import Case

    experiment = _DEMOS[name]
    print(f"{name}: {experiment.title}", flush=True)
    case = Case.from_tables(experiment.tables(paper_scheme=args.scheme not in (None, "bdf")))
    result = compute(with_flags(case, args), name, folder, args)
    measured = result if experiment.run.get("pieces") else parts_of(result)[0]
    if measured.status == Status.FINISHED:
        width = max(map(len, experiment.claims))
        print(f"  {'the paper' if name in EXPERIMENTS else 'theory':{width}}   computed")
        for claim, measure in experiment.claims.items():
            print(f"  {claim:{width}}   {measure(measured)}")
    return conclude(result, folder, args, experiment.show_nodes)
