"""Grain growth from a periodic Voronoi network, beside Surface Evolver's string model.

Evolver takes explicit steps, with its own changes of topology. Its junctions would run into their
neighbouring nodes, so its short segments are deleted and its long ones halved every ten steps.
"""

import math
import resource
import shutil
import subprocess
import tempfile
import time
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np

import fem_curves as fc

FLOW = fc.MullinsFlow()
# Von Neumann's law is tested over intervals of this length, from the second one on.
INTERVAL = 0.1


def datafile(network, spacing):
    """The network for Evolver, with segments of about `spacing`."""
    period, numbers, vertices, segments = np.array(network.period), {}, [], []
    sides = {name: {} for name in network.areas}

    def vertex(point):
        key = tuple((point % period).round(9))
        if key not in numbers:
            vertices.append(point % period)
            numbers[key] = len(vertices)
        return numbers[key]

    for edge in network.edges:
        count = max(1, round(edge.curve.length / spacing))
        for a, b in pairwise(np.linspace(edge.points[0], edge.points[-1], count + 1)):
            start, stop = vertex(a), vertex(b)
            laps = np.rint((b - a - vertices[stop - 1] + vertices[start - 1]) / period)
            segments.append(f"{start} {stop} " + " ".join("*+-"[int(k)] for k in laps))
            sides[edge.left][start] = len(segments), stop
            sides[edge.right][stop] = -len(segments), start
    faces = []
    for following in sides.values():
        at, face = next(iter(following)), []
        for _ in following:
            segment, at = following[at]
            face.append(segment)
        faces.append(" ".join(map(str, face)))

    def section(title, lines):
        return f"{title}\n" + "".join(f"{k} {line}\n" for k, line in enumerate(lines, 1))

    return (
        f"STRING\nSPACE_DIMENSION 2\nTORUS\nPERIODS\n{period[0]} 0\n0 {period[1]}\n"
        + section("vertices", (f"{x} {y}" for x, y in vertices))
        + section("edges", segments)
        + section("faces", faces)
    )


def evolver(network, spacing, dt, intervals, length=INTERVAL, events=True):
    """Evolver's time, and each grain's area and sides at the start and after each interval."""
    steps, grains = 10 * math.ceil(length / dt / 10), len(network.areas)
    report = (
        "foreach facet ff do { ax := 0; ay := 0; twice := 0; foreach ff.edge ee do { "
        "twice += ax * ee.y - ay * ee.x; ax += ee.x; ay += ee.y }; "
        'printf "grain %d %d %.14g %d\\n", nn, ff.id, twice / 2, '
        "sum(ff.edge ee, sum(ee.vertex, valence > 2)) / 2 }"
    )
    ten_steps = (
        f"g 10; delete edge ee where length < {spacing / 3} and min(ee.vertex, valence) == 2; "
        f"refine edge where length > {1.5 * spacing}"
    )
    script = (
        f"read\nquiet on; area_normalization on; effective_area on; m {length / steps};\n"
        + ("autopop on; \n" if events else "")
        + f"for (nn := 0; nn <= {intervals}; nn += 1) {{ "
        + f"if nn then {{ {ten_steps} }} {steps // 10}; "
        + f"quiet off; {report}; quiet on }}\nquit 0\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "grains.fe").write_text(datafile(network, spacing) + script)
        start = time.perf_counter()
        done = subprocess.run(
            ["evolver", "-x", path], input="", capture_output=True, text=True, check=False
        )
        seconds = time.perf_counter() - start
    areas, sides = np.zeros((2, intervals + 1, grains))
    for line in done.stdout.splitlines():
        if line.startswith("grain "):
            k, grain, area, count = line.split()[1:]
            if int(grain) <= grains:
                areas[int(k), int(grain) - 1], sides[int(k), int(grain) - 1] = area, count
    if not areas[-1].any():
        raise RuntimeError(f"Evolver stopped early: {(done.stderr or done.stdout)[-300:]}")
    return seconds, np.abs(areas), sides


def ours(network, t_end, **settings):
    start = time.perf_counter()
    result = fc.evolve_network(network, FLOW, t_end, **settings)
    assert result.status == "finished", result.message
    return time.perf_counter() - start, result


def error_in_von_neumanns_law(areas, sides):
    """The mean error of dA/dt over its mean size, for the grains that kept their sides."""
    exact, rates = (sides[1:-1] - 6) * np.pi / 3, np.diff(areas, axis=0)[1:] / INTERVAL
    kept = (sides[1:-1] == sides[2:]) & (sides[2:] > 0)
    return np.abs(rates - exact)[kept].mean() / np.abs(exact[kept]).mean()


def coarsening():
    network, intervals = fc.shapes.voronoi(1000), 34
    times = INTERVAL * np.arange(intervals + 1)
    print(f"1,000 grains to t = {times[-1]:g}: seconds, grains left, error in von Neumann's law")
    for dt in (0.01, 0.005):
        seconds, result = ours(network, times[-1], scheme=fc.SemiImplicit(dt), save_at=times)
        frames = [result.network(k) for k in range(intervals + 1)]
        areas, sides = (
            np.array([[values.get(k, 0) for k in range(1000)] for values in tables])
            for tables in ([k.areas for k in frames], [k.sides for k in frames])
        )
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        error, left = error_in_von_neumanns_law(areas, sides), len(result.final.areas)
        print(f"  fem_curves, dt = {dt}: {seconds:.1f}, {left}, {error:.1%}; {memory:.2f} GB")
    for spacing in (0.2, 0.1):
        seconds, areas, sides = evolver(network, spacing, 0.1 * spacing**2, intervals)
        error, left = error_in_von_neumanns_law(areas, sides), np.count_nonzero(areas[-1])
        print(f"  Evolver, segments of {spacing}: {seconds:.1f}, {left}, {error:.1%}")


def scaling():
    print("The median time of a step, with its changes of topology")
    for grains in (1000, 10_000):
        clock = []
        fc.evolve_network(
            fc.shapes.voronoi(grains),
            FLOW,
            0.2,
            scheme=fc.SemiImplicit(0.01),
            save_at=[],
            callback=lambda _, clock=clock: clock.append(time.perf_counter()),
        )
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"  {grains:,} grains: {np.median(np.diff(clock[10:])):.3f} s; {memory:.2f} GB")


def accuracy():
    network = fc.shapes.voronoi(20)
    t_end = 0.99 * ours(network, 0.2, mesh=fc.Adaptive(1e-3))[1].events[0].t

    def areas_of(result):
        return np.array(list(result.final.areas.values()))

    # No grain changes its sides, so von Neumann's law gives the exact areas.
    sides = np.array(list(network.sides.values()))
    exact = np.array(list(network.areas.values())) + (sides - 6) * np.pi / 3 * t_end
    print(f"20 grains to t = {t_end:.4f}: seconds, largest difference of an area from the best run")
    best = areas_of(ours(network, t_end, mesh=fc.Adaptive(1e-7))[1])
    print(f"  the best run, against von Neumann's law: {np.abs(best - exact).max():.1e}")
    for tol in (1e-3, 1e-4, 1e-5):
        seconds, result = ours(network, t_end, mesh=fc.Adaptive(tol))
        print(
            f"  fem_curves, tol = {tol}: {seconds:.1f}, {np.abs(areas_of(result) - best).max():.1e}"
        )
    for spacing in (0.04, 0.02, 0.01):
        seconds, areas, _ = evolver(network, spacing, 0.1 * spacing**2, 1, t_end, events=False)
        print(
            f"  Evolver, segments of {spacing}: {seconds:.1f}, {np.abs(areas[1] - best).max():.1e}"
        )


def compare():
    if not shutil.which("evolver"):
        print("Surface Evolver is not installed (Debian: evolver-nox).")
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.AccuracyWarning)
        ours(fc.shapes.voronoi(20), 0.01, scheme=fc.SemiImplicit(0.01))  # This loads the kernels.
        accuracy()
        coarsening()
        scaling()
