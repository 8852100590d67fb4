"""The HTML page, in a real browser. What it draws is read from screenshots."""

import io
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, last, limacon, warnings_expected
from PIL import Image

import fem_curves as fc
from fem_curves.geometry.curve import decimation_indices
from fem_curves.geometry.mesh import Mesh
from fem_curves.run.outcomes import Ending, RunWarning


@pytest.fixture(scope="module")
def ellipse():
    return fc.evolve(fc.shapes.ellipse(nodes=64), fc.CurveDiffusion(), 3)


def played(visit, result, **options):
    fc.animate(result, "run.html", **options)
    return visit("run.html")


def ink(page):
    """The columns and rows of the stage's coloured pixels, above its scales."""
    pixels = np.array(
        Image.open(io.BytesIO(page.locator("#stage").screenshot())).convert("RGB"), int
    )
    pixels[-48:, :150] = 255
    return np.nonzero(np.ptp(pixels, axis=2) > 50)[::-1]


def size(page):
    return np.ptp(ink(page), axis=1)


def go_to_the_end(page):
    page.fill("#slider", page.get_attribute("#slider", "max"))


def readings(page):
    return dict(
        zip(
            *(page.locator(f"figure {tag}").all_inner_texts() for tag in ("span", "output")),
            strict=True,
        )
    )


def drag(page, right, down):
    page.mouse.move(300, 250)
    page.mouse.down()
    page.mouse.move(300 + right, 250 + down)
    page.mouse.up()


def test_scrubbing_moves_the_curve_and_the_histories_follow(visit, ellipse):
    page = played(visit, ellipse)
    width, height = size(page)
    assert width / height == pytest.approx(2, abs=0.02)
    page.fill("#slider", "5")
    row = ellipse.diagnostics["t"].tolist().index(ellipse.times[5])
    assert float(page.inner_text("#clock")[4:]) == pytest.approx(ellipse.times[5], rel=1e-4)
    assert float(readings(page)["length"]) == pytest.approx(
        ellipse.diagnostics["length"][row], 1e-5
    )
    go_to_the_end(page)
    assert size(page) == pytest.approx([width / 2**0.5] * 2, rel=0.02)
    page.locator("figure canvas").first.click(position={"x": 2, "y": 20})
    assert page.inner_text("#clock") == "t = 0"


def test_playing_runs_to_the_end_and_stops(visit, ellipse):
    page = played(visit, ellipse)
    page.click("#play")
    page.locator("#clock", has_text="t = 3").wait_for()
    assert page.inner_text("#play") == "Play"
    assert float(readings(page)["length"]) == pytest.approx(last(ellipse, "length"), rel=1e-5)


def test_zooming_moving_and_resetting(visit, ellipse):
    page = played(visit, ellipse)
    whole = size(page)
    page.click("#farther")
    assert size(page) == pytest.approx(whole / 2, abs=3)
    before = np.min(ink(page), axis=1)
    drag(page, 40, -25)
    assert np.min(ink(page), axis=1) - before == pytest.approx([40, -25], abs=1)
    page.mouse.wheel(0, 400 * np.log(2))
    page.wait_for_function("() => camera.zoom < 0.3")
    assert size(page) == pytest.approx(whole / 4, abs=3)
    page.click("#reset")
    assert np.array_equal(size(page), whole)


def test_a_circle_in_space_turns_until_it_is_seen_from_above(visit):
    flat = fc.shapes.circle(nodes=64).points @ np.eye(2, 3)
    page = played(visit, fc.evolve(fc.Curve(flat), fc.ElasticFlow(0.5), 0.01))
    page.click("#farther")
    width, height = size(page) - 4  # Less the line's own width.
    assert height / width == pytest.approx(np.sin(np.radians(35)), abs=0.02)
    drag(page, 0, 150 * np.radians(55))
    assert size(page) - 4 == pytest.approx([width, width], abs=3)


def test_a_long_shape_is_stretched_until_its_contact_is_magnified(visit):
    strip = fc.shapes.rectangle(400, 1)
    result = fc.evolve(strip, fc.CurveDiffusion(), mesh=fc.Adaptive(1e-3), stop=fc.SelfContact())
    page = played(visit, result)
    assert size(page)[1] > 8
    page.click("#magnify")
    assert not page.is_checked("#stretch")
    assert float(page.inner_text("#clock")[4:]) == pytest.approx(result.t, rel=1e-4)
    (columns, rows), box = ink(page), page.locator("#stage").bounding_box()
    beside_the_ring = np.abs(np.abs(columns - box["width"] / 2) - 16) < 2
    assert np.abs(rows[beside_the_ring] - box["height"] / 2).max() < 3 < 50 < np.ptp(rows)


def test_users_text_stays_text(visit, ellipse):
    text = "</script><img src=x onerror=alert(1)><!-- <script>&amp; $x$ \u2028 é"
    odd = replace(
        ellipse,
        ending=ellipse.ending._replace(message=text),
        _warnings=(RunWarning(fc.WarningKind.OTHER, text),),
        diagnostics=ellipse.diagnostics | {text: np.full_like(ellipse.diagnostics["t"], np.nan)},
    )
    fc.animate(odd, name := "<b>&lt;.html")
    page = visit(name)
    assert page.title() == page.text_content("#title") == "<b>&lt;"
    for where in ("#ending", "#warnings", "#summary", "#charts"):
        assert text in page.text_content(where)
    assert "not finite" in readings(page).values() and page.locator("img, b").count() == 0


@pytest.mark.slow
@pytest.mark.parametrize(("frames", "nodes"), [(3, 300_000), (300, 4000), (20_000, 8)])
def test_the_page_stays_small(visit, frames, nodes):
    square = fc.shapes.rectangle(1, 1, nodes).points @ np.eye(2, 3)
    t = np.linspace(0, 1, frames)
    points = square * (1 + t)[:, None, None]
    names = ("energy", "length", "mesh_ratio", "max_curvature", *(f"own {k}" for k in range(20)))
    rows = {"t": t} | dict(zip(names, np.random.default_rng(0).random((24, frames)), strict=True))
    states = tuple(fc.State(at, Mesh.of(x), x, 0 * x, {}) for at, x in zip(t, points, strict=True))
    run = {"ending": Ending(fc.Cause.END_TIME, ""), "steps": 1, "times": t, "settings": {}}
    page = played(visit, fc.Result(**run, diagnostics=rows, _frames=states), nodes=True)
    assert Path("run.html").stat().st_size < 3.5e6
    assert ("left out" in page.inner_text("#notes")) == (nodes > 8)
    go_to_the_end(page)
    width, height = size(page) - 4  # Of a square that is seen from 35° above.
    assert height / width == pytest.approx(np.sin(np.radians(35)), abs=0.01)


def test_thinning_keeps_corners_and_a_thin_spike():
    line = np.column_stack((np.linspace(0, 1, 100_001), np.zeros(100_001)))
    line[31_337, 1], line[70_000:, 1] = 1e-4, line[70_000:, 0] - 0.7
    kept = decimation_indices(line, 200).tolist()
    assert len(kept) <= 200 and {0, 31_336, 31_337, 31_338, 70_000, 100_000} <= set(kept)


@warnings_expected
def test_the_command_leaves_a_page_for_any_kind_of_run(cli, visit):
    fc.evolve(limacon(128), fc.CurveDiffusion(), 1, out="cusp")
    for folder in ("released/format_1/run", "released/format_2/film", "released/format_2/pieces"):
        shutil.copytree(ROOT / "tests" / folder, Path(folder).name)
    for folder in ("cusp", "run", "film", "pieces"):
        assert cli(f"plot {folder} --animation none --renderer matplotlib")[0] == 0
        page = visit(f"{folder}/player.html")
        go_to_the_end(page)
        assert page.title() == folder and len(ink(page)[0]) > 100
        assert page.is_visible("#magnify") == (folder in ("cusp", "pieces"))
