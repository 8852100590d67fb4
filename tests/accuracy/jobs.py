"""Ordinary jobs, drawn from a seed, and their judgement by what needs no reference."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import shapely
import ufl
from helpers import random_curve

import fem_curves as fc

MOST_STEPS = 12_000


@dataclass(frozen=True)
class Paced:
    """Multiplies the speed of one of the paper's flows."""

    speed: float = 1.0

    def terms(self, lagged, new, chi):
        terms = super().terms(lagged, new, chi)
        return terms | {"mass": terms["mass"] / lagged.params.speed}


@dataclass(frozen=True)
class Mobile:
    speed: float = 1.0

    def mobility(self, g):
        return g.params.speed


@dataclass(frozen=True)
class Dyed:
    D: float = 1.0

    @fc.field(initial=1.0)
    def c(self, lagged, new, phi):
        rate = lagged.params.speed * lagged.params.D
        return -rate * lagged.d_ds(new.fields.c) * lagged.d_ds(phi)

    def diagnostics(self, g):
        return {"amount": g.fields.c}


def law(name, *bases, **members):
    return dataclass(frozen=True)(type(name, bases, members))


Diffusion = law("Diffusion", Paced, fc.CurveDiffusion, invariants=("area", "energy"))
Shortening = law("Shortening", Paced, fc.CurveShortening, invariants=("energy",))
Elastic = law("Elastic", Paced, fc.ElasticFlow, invariants=("energy",))
Dye = law("Dye", Dyed, Diffusion, invariants=("area", "energy"))
Crystal = law("Crystal", Mobile, fc.AnisotropicDiffusion)
Grain = law("Grain", Mobile, fc.AnisotropicShortening)


@dataclass(frozen=True)
class Wire(Mobile, fc.GradientFlow):
    B: float = 1.0

    def energy(self, g):
        return 1 + g.params.B * ufl.dot(g.curvature, g.curvature) / 2


@dataclass(frozen=True)
class Soap(Dyed, Mobile, fc.DiffusiveFlow):
    """Its tension is 1 − c / 20."""

    def energy(self, g):
        return 1 + g.fields.c * (ufl.ln(g.fields.c) - 1) / 20


Drop = law("Drop", Mobile, fc.SurfaceDiffusion)
Bubble = law("Bubble", Mobile, fc.MeanCurvatureFlow)
Vesicle = law("Vesicle", Mobile, fc.WillmoreFlow)
Stained = law("Stained", Dyed, Drop)


@dataclass(frozen=True)
class Gem(Drop):
    def energy(self, g):
        return 1 + 0.1 * g.normal[1] ** 4


#: The law for a curve of size 1, and the power of the size in its times.
LAWS = {
    "diffusion": (lambda rng: Diffusion(), 4),
    "shortening": (lambda rng: Shortening(), 2),
    "elastic": (lambda rng: Elastic(lam=rng.uniform(0.2, 2)), 4),
    "rod": (lambda rng: Elastic(preserve="length"), 4),
    "dye": (lambda rng: Dye(D=10 ** rng.uniform(-1, 1)), 4),
    "crystal": (lambda rng: Crystal(rng.uniform(0, 0.06), 4, 0, rng.uniform(0, 2)), 4),
    "facets": (lambda rng: Crystal(rng.uniform(0, 0.12), 4, rng.uniform(0.1, 0.3), 0.3), 4),
    "grain": (lambda rng: Grain(rng.uniform(0, 0.3), 2, 0, rng.uniform(0, 2)), 2),
    "wire": (lambda rng: Wire(B=rng.uniform(0.2, 2)), 2),
    "soap": (lambda rng: Soap(D=10 ** rng.uniform(-1, 1)), 4),
}
SURFACE_LAWS = {
    "drop": (lambda rng: Drop(), 4),
    "gem": (lambda rng: Gem(), 4),
    "stained": (lambda rng: Stained(D=10 ** rng.uniform(-1, 1)), 4),
    "bubble": (lambda rng: Bubble(), 2),
    "vesicle": (lambda rng: Vesicle(rng.uniform(0, 0.5), ("area", "volume")), 4),
}
#: The power of the size in each parameter that has one.
POWERS = {"lam": -2, "D": -2, "epsilon": 1, "B": 2, "spontaneous": -1}


def polygon(rng):
    angles = 2 * np.pi * (np.arange(n := rng.integers(4, 9)) + rng.uniform(-0.3, 0.3, n)) / n
    corners = rng.uniform(0.6, 1.4, (n, 1)) * np.column_stack((np.cos(angles), np.sin(angles)))
    return fc.Curve(corners).resampled(240, keep_corners=True, degree=3)


def cap(rng):
    u = np.linspace(0, np.pi, 181)
    return fc.Curve(np.column_stack((rng.uniform(1, 3) * np.cos(u), np.sin(u))), closed=False)


def blocky(curve):
    return curve.resampled(curve.nodes, keep_corners=True, degree=3)


SHAPES = {
    "ellipse": lambda rng: fc.shapes.ellipse(rng.uniform(1.1, 4), 1, 180),
    "flower": lambda rng: fc.shapes.flower(int(rng.integers(3, 7)), rng.uniform(0.05, 0.3), 240),
    "rectangle": lambda rng: blocky(fc.shapes.rectangle(rng.uniform(1, 6), 1, 240)),
    "strip": lambda rng: fc.shapes.tube(rng.uniform(20, 130), 1, 1200),
    "blob": lambda rng: random_curve(rng.integers(1000), 2, 180),
    "loop": lambda rng: random_curve(rng.integers(1000), 3, 180),
    "polygon": polygon,
    "film": lambda rng: blocky(fc.shapes.film(rng.uniform(2, 12), 1, 241)),
    "cap": cap,
    "rod": lambda rng: fc.shapes.rod(4, rng.uniform(0.1, 0.6), int(rng.integers(1, 4)), 181),
}
PROFILES = {
    "spheroid": lambda rng: fc.shapes.spheroid(1, 10 ** rng.uniform(-0.5, 0.8), 181),
    "torus": lambda rng: fc.shapes.torus(1, rng.uniform(0.2, 0.8), 180),
    "capsule": lambda rng: fc.shapes.capsule(1, rng.uniform(3, 30), 361),
    "wire": lambda rng: fc.shapes.wire(1, rng.uniform(2, 12), rng.uniform(0.01, 0.3), 0.5, 181),
    "island": lambda rng: blocky(fc.shapes.island(rng.uniform(1, 12), 1, 241)),
}
#: The seeds from here on draw surfaces of revolution.
FIRST_SURFACE = 500
CHANGES = ("length", "time", "turn", "mirror", "reverse", "resume")


@dataclass(frozen=True)
class Job:
    seed: int
    shape: str
    law: str
    change: str
    points: np.ndarray
    flow: fc.Flow
    t_end: float | None
    ends: tuple | None
    fields: dict
    dt: float | None
    settings: dict
    pieces: bool

    def __str__(self):
        parts = self.shape, self.flow, self.ends, self.t_end, self.dt, self.settings, self.change
        return f"{self.seed}: " + ", ".join(map(str, parts)) + ", pieces" * self.pieces

    def run(self, **more):
        settings = self.settings | {"ends": self.ends, "fields": self.fields} | more
        settings |= {"scheme": fc.SemiImplicit(self.dt)} if self.dt else {}
        settings |= {} if self.t_end else {"stop": fc.Steady()}
        curve = fc.Curve(self.points, closed=not self.ends)
        evolve = fc.evolve_pieces if self.pieces else fc.evolve
        return evolve(curve, self.flow, self.t_end, **{"max_steps": MOST_STEPS} | settings)


def job_of(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    shapes, laws = (SHAPES, LAWS) if seed < FIRST_SURFACE else (PROFILES, SURFACE_LAWS)
    shape, name, change = pick(*shapes), pick(*laws), pick(*CHANGES)
    curve, flow, ends = shapes[shape](rng), laws[name][0](rng), None
    if shapes is PROFILES and not curve.closed:
        wall = fc.Mirror() if name == "vesicle" else fc.Sliding(pick(60, 90, 135))
        ends = {"wire": (wall, wall), "island": (wall, fc.OnAxis())}.get(shape, (fc.OnAxis(),) * 2)
    elif not curve.closed:
        held = [(fc.Pinned(),) * 2, (fc.Clamped(),) * 2, (fc.Clamped(), fc.Pinned())]
        sliding = [(fc.Sliding(pick(60, 90, 135)),) * 2] * 4
        ends = pick(*held, *([(fc.Clamped(), fc.Free())] if shape == "rod" else sliding))
    t_end = (curve.length / 2 / np.pi) ** laws[name][1] * 10 ** rng.uniform(-3, -0.5)
    settings = pick({}, {}, {"degree": 3}, *({"mesh": fc.Adaptive(t)} for t in (1e-3, 1e-3, 1e-4)))
    pieces = "mesh" in settings and pick(True, False)
    dt = t_end / 400 if not settings and pick(True, False) else None
    t_end = t_end if dt else pick(t_end, t_end, None)
    u = np.linspace(0, 2 * np.pi, curve.nodes, endpoint=not curve.closed)
    fields = {"c": 1 + 0.5 * np.sin(u + rng.uniform(0, 6))} if isinstance(flow, Dyed) else {}
    return Job(
        seed, shape, name, change, curve.points, flow, t_end, ends, fields, dt, settings, pieces
    )


def changed(job):
    """An equivalent job, what takes its points back, and the factor of its times."""
    rng, flow, d = np.random.default_rng(job.seed + 1), job.flow, job.points.shape[1]
    matrix, shift, slower, changes = np.eye(d), np.zeros(d), 1.0, {}
    if job.change == "length":
        matrix *= (size := 10 ** rng.uniform(-9, 9))
        slower = size ** (LAWS | SURFACE_LAWS)[job.law][1]
        changes = {k: getattr(flow, k) * size**p for k, p in POWERS.items() if hasattr(flow, k)}
    if job.change == "time":
        changes["speed"] = 1 / (slower := 10 ** rng.uniform(-40, 40))
    if job.change in ("turn", "mirror") and job.seed >= FIRST_SURFACE:
        matrix[1, 1], shift[1] = -1 if job.change == "mirror" else 1, rng.normal(0, 100)
    elif job.change in ("turn", "mirror"):
        cos, sin = np.cos(angle := rng.uniform(0, 2 * np.pi)), np.sin(angle)
        sign, shift = -1 if job.change == "mirror" else 1, rng.normal(0, 100, d)
        matrix[:2, :2] = [[cos, sin], [-sign * sin, sign * cos]]
        changes = {"rotation": sign * flow.rotation + angle} if hasattr(flow, "rotation") else {}
    order = slice(None, None, -1 if job.change == "reverse" else 1)
    # A closed curve keeps its first node, so that its cubic cells stay the same.
    nodes = np.roll(
        np.arange(len(job.points))[order], int(job.change == "reverse" and not job.ends)
    )
    other = replace(
        job,
        points=job.points[nodes] @ matrix + shift,
        flow=replace(flow, **changes),
        t_end=job.t_end and job.t_end * slower,
        dt=job.dt and job.dt * slower,
        ends=job.ends and job.ends[order],
        fields={name: values[nodes] for name, values in job.fields.items()},
    )
    return other, lambda points: (points - shift) @ np.linalg.inv(matrix), slower


def killed_and_resumed(job, steps):
    def kill(state):
        if state.step == max(steps // 2, 1):
            raise KeyboardInterrupt

    job.run(out=f"job {job.seed}", callback=kill)
    return fc.resume(f"job {job.seed}", flow=job.flow)


def why_it_may_be_refused(job):
    """Words of each message that would be true of it."""
    angles = [end.angle for end in job.ends or () if isinstance(end, fc.Sliding)]
    kinds, in_space = {type(end) for end in job.ends or ()}, job.points.shape[1] > 2
    reasons = {
        "only in the plane": in_space and isinstance(job.flow, Crystal | Grain | Soap),
        "Only plane curves are cut": in_space and job.pieces,
        "second order cannot hold both": fc.Clamped in kinds and job.law in ("shortening", "grain"),
        "cannot be free": fc.Free in kinds and not isinstance(job.flow, Elastic | Wire),
        "infinitely fast": fc.Free in kinds and job.law != "rod",
        "elastic flow has no contact angle": isinstance(job.flow, Elastic) and {*angles} - {90},
    }
    return [words for words, is_true in reasons.items() if is_true]


def verdict(job):
    """ "right", "warned" or "refused". Anything else fails an assertion."""
    with warnings.catch_warnings(action="ignore", category=fc.AccuracyWarning):
        try:
            result = job.run()
        except fc.InputError as error:
            assert any(words in str(error) for words in why_it_may_be_refused(job)), error
            return "refused"
        other, back, slower = changed(job)
        again = (
            killed_and_resumed(job, (result.pieces[0] if job.pieces else result).steps)
            if job.change == "resume"
            else other.run()
        )
    for run in (result, again):
        assert run.status in ("finished", "steady", "singular", "event"), run.message
    if result.warnings and again.warnings:
        return "warned"
    tol = 10 * job.settings["mesh"].tol if "mesh" in job.settings else 0.01
    for run in (result, again):
        if not run.warnings:
            check_what_is_kept(job, run, tol)
    check_that_they_agree(job, result, again, back, slower, tol if "mesh" in job.settings else 1e-3)
    return "warned" if result.warnings or again.warnings else "right"


def check_what_is_kept(job, run, tol):
    parts = run.pieces if job.pieces else [run]
    kept = ["amount"] * bool(job.fields) + ["length"] * (job.law == "rod")
    is_tight = not job.ends or isinstance(job.ends[0], fc.Sliding)
    if is_tight and job.points.shape[1] == 2 and isinstance(job.flow, Diffusion | Crystal | Soap):
        kept.append("area")
    kept += ["volume"] * isinstance(job.flow, Drop | Vesicle)
    kept += ["surface_area"] * isinstance(job.flow, Vesicle)
    # Without bending, it takes work to hold a tangent.
    is_driven = fc.Clamped() in (job.ends or ()) and not isinstance(job.flow, Elastic | Wire)
    for rows in (part.diagnostics for part in parts):
        for name in kept:
            assert abs(rows[name][-1] / rows[name][0] - 1) < tol, f"{name} is not kept"
        # A corner's bending has no finite energy, and a finer mesh finds more of it.
        energy = rows["energy"][len(rows["t"]) // 2 :]
        rise = (energy - np.minimum.accumulate(energy)).max()
        assert is_driven or rise <= 0.1 * tol * np.abs(energy).max(), "the energy rises"


def check_that_they_agree(job, one, other, back, slower, tol):
    assert one.status == other.status, f"{one.message}, but {other.message}"
    if one.status != "steady":
        assert abs(other.t / slower / one.t - 1) < tol, f"{one.message}, but {other.message}"
    ours, theirs = (run.final if job.pieces else [run.final] for run in (one, other))
    assert len(ours) == len(theirs), "the numbers of pieces differ"
    if ours and one.status != "singular":
        lines = [outlines(curves, f) for curves, f in ((ours, lambda x: x), (theirs, back))]
        gap = max(
            shapely.distance(shapely.points(shapely.get_coordinates(a)), b).max()
            for a, b in (lines, lines[::-1])
        )
        assert gap < tol * np.ptp(job.points, axis=0).max(), f"the curves are {gap:.2g} apart"


def outlines(curves, back):
    """Seen from above."""
    fine = (back(curve.resampled(1000).points)[:, :2] for curve in curves)
    return shapely.MultiLineString(
        [np.vstack((x, x[: int(c.closed)])) for x, c in zip(fine, curves, strict=True)]
    )
