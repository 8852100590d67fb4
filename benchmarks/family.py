"""A seeded family of runs on fixed meshes, and how far each is from the adaptive answer."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import fem_curves as fc
from fem_curves.geometry.contact import is_simple
from fem_curves.geometry.curve import mesh_of


@dataclass(frozen=True)
class Electromigration(fc.CurveDiffusion):
    force: float = 1.0

    def extra_velocity(self, g: fc.Geometry) -> Any:
        return g.params.force * g.curvature[0] * g.normal


def _shape(random: np.random.Generator, nodes: int, degree: int) -> fc.Curve:
    kind = random.choice(["blob", "ellipse", "flower", "limaçon", "rectangle", "star", "polygon"])
    u = 2 * np.pi * np.arange(nodes) / nodes
    if kind == "ellipse":
        return fc.shapes.ellipse(10 ** random.uniform(0.1, 1.3), 1, nodes)
    if kind == "flower":
        return fc.shapes.flower(int(random.integers(2, 9)), random.uniform(0.1, 0.7), nodes)
    if kind == "blob":
        modes = np.arange(1, 7)[:, None]
        waves = np.cos(modes * u + random.uniform(0, 7, modes.shape)) / modes
        return _polar(np.exp(random.uniform(0, 0.5, len(modes)) @ waves), u)
    if kind == "limaçon":
        return _polar(1 + random.uniform(1.5, 4) * np.cos(u), u)
    if kind == "rectangle":
        corners = fc.shapes.rectangle(10 ** random.uniform(0, 2.3), 1, nodes=4)
    elif kind == "star":
        tips = random.integers(3, 8)
        radii = np.tile([1, random.uniform(0.2, 0.7)], tips)
        corners = _polar(radii, np.pi * np.arange(2 * tips) / tips)
    else:
        count = random.integers(4, 10)
        angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.8, count)) / count
        corners = _polar(random.uniform(0.3, 1, count), angles)
    return corners.resampled(nodes, keep_corners=True, degree=degree)


def _polar(radius: Any, angle: Any) -> fc.Curve:
    return fc.Curve(np.column_stack((radius * np.cos(angle), radius * np.sin(angle))))


def member(seed: int) -> dict[str, Any]:
    """The arguments of `fc.evolve`."""
    random = np.random.default_rng(seed)
    degree = int(random.choice([1, 1, 1, 1, 2, 3, 4]))
    nodes = 12 * round(2 ** random.uniform(2, 6.5 if degree == 1 else 4.5))
    curve = fc.Curve(_shape(random, nodes, degree).points, degree)
    radius = np.sqrt(abs(curve.area) / np.pi)
    flows = [
        fc.CurveDiffusion(),
        fc.CurveDiffusion(),
        fc.CurveShortening(),
        fc.ElasticFlow(random.uniform(0, 2) / radius**2),
        Electromigration(random.uniform(0, 6) / radius**2),
    ]
    flow = flows[random.integers(len(flows))]
    t_end = 10 ** random.uniform(-2, 0.5) * radius**flow.order
    stop = fc.SelfContact() if random.uniform() < 0.7 else None
    stop = stop if is_simple(mesh_of(curve), curve.points) else None
    return {"curve": curve, "flow": flow, "t_end": t_end, "degree": degree, "stop": stop}


def true_error(result: fc.Result, arguments: dict[str, Any]) -> float:
    """The largest relative error of the end time and, unless it is singular, length and area."""
    with warnings.catch_warnings(action="ignore"):
        truth = fc.evolve(**arguments | {"degree": 3}, mesh=fc.Adaptive())
    names = ["t"] if truth.status == "singular" else ["t", "length", "area"]
    return max(abs(result.diagnostics[n][-1] / truth.diagnostics[n][-1] - 1) for n in names)


def warning_rates(count: int = 700) -> None:
    """Seeds below 2,000 were used to fit the estimate, so these are others."""
    bad, good = [], []
    for seed in range(2000, 2000 + count):
        arguments = member(seed)
        with warnings.catch_warnings(action="ignore"):
            result = fc.evolve(**arguments)
        error = true_error(result, arguments)
        if error > 1e-2:
            bad.append("coarse_mesh" in result.warning_kinds)
        elif error < 1e-3:
            good.append(not result.warnings)
    print(f"{count} runs: {sum(bad)} of the {len(bad)} that are off by over 1% warn;")
    print(f"  {sum(good)} of the {len(good)} that are good to 0.1% are quiet")
