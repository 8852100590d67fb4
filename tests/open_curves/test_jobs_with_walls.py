"""Jobs with walls, drawn from a seed, placed anywhere, and judged across every cut.

Each has a known area or volume, which diffusion must keep, and its energy must fall.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import fem_curves as fc

TOL = 1e-3


@dataclass
class Job:
    """A job of size 1, in a frame in which its substrate is level or centred."""

    points: np.ndarray
    content: float
    t_end: float
    #: From a `Placing`, to the arguments `ends` and `walls`.
    conditions: object
    revolves: bool = False
    closed: bool = False


@dataclass
class Placing:
    matrix: np.ndarray
    shift: np.ndarray
    size: float

    def point(self, x):
        return self.size * np.asarray(x, float) @ self.matrix + self.shift

    def direction(self, v):
        return tuple(np.asarray(v, float) @ self.matrix)

    def circle(self, radius):
        return fc.Circle(self.size * radius, tuple(self.shift))

    def floor(self):
        return fc.Line(tuple(self.shift), self.direction((np.linalg.det(self.matrix), 0)))


def bump(u, rng):
    """A thin film with a ridge, whose undershoot digs through it."""
    return rng.uniform(0.02, 0.08) + rng.uniform(1, 2) * np.exp(-((u / 1.5) ** 2))


def film(rng, angle):
    width = rng.uniform(120, 260)
    points = [[width, 0], [width, 1], [0, 1], [0, 0]]
    return Job(points, width, 2e4, lambda _: {"ends": (fc.Sliding(angle),) * 2})


def half_film(rng, angle):
    width = rng.uniform(70, 150)

    def conditions(at):
        return {"ends": (fc.Sliding(angle), fc.Mirror(direction=at.direction((0, 1))))}

    return Job([[0, 0], [0, 1], [width, 1]], width, 2e4, conditions)


def continuous_film(rng, angle):
    x = np.linspace(-12, rng.uniform(6, 12), 400)
    y, is_periodic = bump(x, rng), rng.random() < 0.5
    y[-1] = y[0]

    def conditions(at):
        end = fc.Periodic() if is_periodic else fc.Mirror(direction=at.direction((0, 1)))
        return {"ends": (end, end), "walls": [fc.Sliding(angle, on=at.floor())]}

    return Job(np.column_stack((x, y)), np.trapezoid(y, x), 3, conditions)


def coat(rng, angle):
    u, core = np.linspace(-np.pi, np.pi, 600, endpoint=False), rng.uniform(3, 6)
    points = (core + bump(core * u, rng))[:, None] * np.column_stack((np.cos(u), np.sin(u)))
    area = fc.Curve(points).area - np.pi * core**2
    return Job(
        points,
        area,
        3,
        lambda at: {"walls": [fc.Sliding(angle, on=at.circle(core))]},
        closed=True,
    )


def hole(rng, angle):
    radius, width = rng.uniform(0.1, 0.6), rng.uniform(5, 40)
    ends = fc.Sliding(min(angle, 100)), fc.Mirror(direction=(0, 1))
    points = [[radius, 0], [radius, 1], [width, 1]]
    return Job(points, np.pi * (width**2 - radius**2), 0.3, lambda _: {"ends": ends}, True)


def coated_ball(rng, angle):
    start, outer = rng.uniform(-1.4, -0.5), rng.uniform(1.2, 1.6)
    v = np.linspace(start, np.pi / 2, 400)
    unit = np.column_stack((np.cos(v), np.sin(v))).round(15)
    volume = 2 * np.pi / 3 * (outer**3 - 1) * (1 - np.sin(start))

    def conditions(at):
        return {"ends": (fc.Sliding(angle / 3, on=at.circle(1)), fc.OnAxis())}

    return Job(np.vstack((unit[0], outer * unit)), volume, 2, conditions, True)


def coated_fibre(rng, angle):
    r, length = rng.uniform(1, 4), rng.uniform(40, 70)
    points, end = [[r, 0], [r + 1, 0], [r + 1, length], [r, length]], fc.Sliding(angle, (0, 1))
    return Job(points, np.pi * (2 * r + 1) * length, 3e3, lambda _: {"ends": (end, end)}, True)


KINDS = film, half_film, continuous_film, coat, hole, coated_ball, coated_fibre


def run(seed):
    """The seed's job, its result, and the factor of its area or volume."""
    rng = np.random.default_rng(seed)
    job = KINDS[seed % len(KINDS)](rng, rng.uniform(50, 150))
    size, turn, sign = 10 ** rng.uniform(-6, 6), rng.uniform(0, 2 * np.pi), rng.choice([-1, 1])
    cos, sin, shift = np.cos(turn), np.sin(turn), size * rng.normal(0, 100, 2)
    at = Placing(np.array([[cos, sin], [-sign * sin, sign * cos]]), shift, size)
    if job.revolves:
        at = Placing(np.diag([1.0, sign]), shift * [0, 1], size)
    order, conditions = rng.choice([-1, 1]), job.conditions(at)
    if "ends" in conditions:
        conditions["ends"] = conditions["ends"][::order]
    curve = fc.Curve(at.point(job.points)[::order], closed=job.closed)
    flow = fc.SurfaceDiffusion() if job.revolves else fc.CurveDiffusion()
    with warnings.catch_warnings(action="ignore", category=fc.AccuracyWarning):
        whole = fc.evolve_pieces(
            curve, flow, job.t_end * size**4, mesh=fc.Adaptive(TOL), **conditions
        )
    return job, whole, size ** (2 + job.revolves)


def judge(seed):
    job, whole, scale = run(seed)
    assert whole.status == "finished", whole.message
    assert not whole.warnings
    size, content = ("surface_area", "volume") if job.revolves else ("length", "area")
    assert whole.totals[content] / scale == pytest.approx(job.content, rel=2 * TOL)
    assert np.diff(whole.totals["energy"]).max() < 2 * TOL * whole.totals[size][0]
    return len(whole.splits)


@pytest.mark.parametrize("seed", [9, 26])
def test_a_job_with_walls_keeps_its_material(seed):
    assert judge(seed) > 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", range(len(KINDS)), ids=[kind.__name__ for kind in KINDS])
def test_eight_jobs_of_each_kind_keep_their_material(kind):
    assert sum(judge(seed) for seed in range(kind, 8 * len(KINDS), len(KINDS))) > 0
