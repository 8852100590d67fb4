import csv
import json
from pathlib import Path

import hard_shapes as hard
import numpy as np
import pytest
from helpers import last, warnings_expected

import fem_curves as fc
from fem_curves.storage.exact_shapes import exact_shape

DIFFUSION, SHORTENING = fc.CurveDiffusion(), fc.CurveShortening()
STRIP = fc.shapes.rectangle(1000)


@pytest.mark.parametrize(
    ("curve", "flow", "t"),
    [
        (fc.shapes.rectangle(100), DIFFUSION, 697.61),
        (fc.shapes.rectangle(3), SHORTENING, 3 / (2 * np.pi)),
        (fc.Curve(hard.limacon().points[::2]), DIFFUSION, 0.12891),
    ],
)
def test_a_run_that_is_good_to_a_tenth_of_a_percent_is_quiet(curve, flow, t):
    result = fc.evolve(curve, flow, 1e4, stop=fc.SelfContact() if t > 600 else None)
    assert (result.t, result.warnings) == (pytest.approx(t, rel=1e-3), ())


def assert_fair(estimate, error):
    assert abs(error) / 3 < estimate < 30 * abs(error)


@warnings_expected
@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"mesh": fc.Fixed()},
        {"scheme": fc.BDF(1e-3), "mesh": fc.Fixed()},
        {"scheme": fc.SemiImplicit(1e-5)},
        {"scheme": fc.SemiImplicit(1e-2)},
        {"degree": 3},
        {"mesh": fc.Adaptive()},
    ],
)
def test_the_check_brackets_the_errors_of_a_shrinking_circle(arguments):
    circle = fc.Curve(fc.shapes.circle(nodes=48).points, arguments.get("degree", 1))
    area = circle.area - 2 * np.pi * 0.2
    result = fc.evolve(circle, SHORTENING, 0.2, check=True, **arguments)
    drawn = result.final.resampled(5000).points
    assert_fair(result.errors["area"], last(result, "area") - area)
    assert_fair(result.errors["length"], last(result, "length") - np.sqrt(4 * np.pi * area))
    gaps = np.linalg.norm(drawn, axis=1) - np.sqrt(area / np.pi)
    assert_fair(result.errors["curve"], np.abs(gaps).max())
    assert (result.errors["t"], set(result.errors)) == (0, {"curve", *result.diagnostics})


@warnings_expected
@pytest.mark.parametrize(
    ("curve", "arguments"),
    [
        (fc.shapes.rectangle(3, nodes=64), {"mesh": fc.Fixed()}),
        (fc.shapes.rectangle(3, nodes=64), {"scheme": fc.SemiImplicit(1e-3)}),
        (fc.shapes.rectangle(100, nodes=64), {"mesh": fc.Fixed()}),
        (hard.rectangle(3), {"mesh": fc.Adaptive()}),
    ],
)
def test_the_check_brackets_the_error_of_the_end_time(curve, arguments):
    result = fc.evolve(curve, SHORTENING, 1e4, check=True, **arguments)
    assert_fair(result.errors["t"], result.t - curve.area / (2 * np.pi))


def test_another_ending_is_a_warning():
    with pytest.warns(fc.AccuracyWarning) as caught:
        result = fc.evolve(
            fc.shapes.rectangle(100, nodes=64), SHORTENING, 20, check=True, mesh=fc.Fixed()
        )
    assert result.status == "finished"
    assert any("ended differently, as singular" in str(warning.message) for warning in caught)


def test_errors_are_printed_saved_and_made_up_for_after_a_kill(cli):
    status, out, _ = cli("run --check ellipse --t-end 0.05 --out run --no-plots")
    errors = fc.load("run").errors
    assert status == 0 and f"± {errors['length']:.1e}" in out
    summary = json.loads(Path("run/summary.json").read_text())
    del summary["errors"]
    Path("run/summary.json").write_text(json.dumps(summary))
    assert fc.resume("run").errors == fc.load("run").errors == errors
    assert fc.resume("run", 0.1).errors["length"] not in (0, errors["length"])


@pytest.mark.slow
def test_a_sweep_puts_the_errors_after_the_folder():
    case = {"curve": {"shape": "rectangle"}, "run": {"stop": "self-contact", "check": True}}
    case["sweep"] = {"curve.width": [100, 1000]}
    rows = fc.sweep(case, "out")
    assert [row["t"] for row in rows] == pytest.approx([697.61, 3257.5], rel=1e-4)
    with open("out/results.csv", newline="") as file:
        header = next(csv.reader(file))
    assert header[header.index("folder") + 1] == "error.t"


def test_a_users_own_check_and_adaptive_are_apart_from_the_runs(cli):
    Path("mine.py").write_text(
        "import dataclasses, fem_curves as fc\n@dataclasses.dataclass(frozen=True)\n"
        "class Mine(fc.CurveDiffusion):\n    check: float = 0\n    adaptive: str = ''\n"
    )
    command = "run circle --t-end 0.1 --flow mine.py:Mine --no-plots"
    command += " --set flow.check=-1e-3 --set flow.adaptive=no"
    assert cli(f"{command} --out a")[0] == cli(f"{command} --set run.check=true --out b")[0] == 0
    assert [fc.load("a").settings["flow"][k] for k in ("check", "adaptive")] == [-1e-3, "no"]
    assert (fc.load("a").degree, bool(fc.load("a").errors), bool(fc.load("b").errors)) == (1, 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", fc.shapes.__all__)
def test_a_shape_from_its_formula_is_the_limit_of_its_polygons(name):
    exact, polygon = exact_shape(name), getattr(fc.shapes, name)(nodes=1_160_000)
    assert exact.length == pytest.approx(polygon.length, rel=1e-6)
    assert np.ptp(exact.points, axis=0) == pytest.approx(np.ptp(polygon.points, axis=0), rel=1e-3)
    if exact.dimension == 2:
        assert exact.area == pytest.approx(polygon.area, rel=1e-7, abs=1e-9)


def test_a_long_tube_from_its_formula():
    assert exact_shape("tube", width=1e4).area == pytest.approx(9999 + np.pi / 4, rel=1e-12)


def test_the_bar_of_a_rest_covers_the_way_still_to_go():
    angle, ends = np.radians(150), fc.Sliding(150)
    film, stop = fc.shapes.film(4, 1), fc.Steady(1e-2)
    result = fc.evolve(film, DIFFUSION, ends=ends, mesh=fc.Adaptive(), stop=stop, check=True)
    exact = 2 * angle * np.sqrt(4 / (angle - np.sin(angle) * np.cos(angle)))
    assert 1 / 3 < abs(result.final.length - exact) / result.errors["length"] < 1


def test_a_field_has_its_bar():
    class Dyed(fc.CurveShortening):
        @fc.field(initial=lambda g: 1 + g.x[0] / 2)
        def c(self, lagged, new, phi):
            return -lagged.d_ds(new.fields.c) * lagged.d_ds(phi)

    result = fc.evolve(fc.shapes.circle(nodes=64), Dyed(), 0.1, check=True)
    # On a circle of radius R the mean is 1 / R, and diffusion leaves the first mode as it is.
    radius, (x, y) = np.sqrt(0.8), result.final.points.T
    error = np.abs(result.fields["c"][-1] - 1 / radius - x / np.hypot(x, y) / 2).max()
    assert 1 / 3 < result.errors["field.c"] / error < 30 and "field.c" in repr(result)


def test_a_named_wire_with_many_waves_is_resolved():
    wire = exact_shape("wire", length=1000, amplitude=0.1, waves=1000)
    r, z = wire.resampled(10_007).points.T
    assert np.abs(r - 1 - 0.1 * np.cos(2 * np.pi * z)).max() < 1e-5
