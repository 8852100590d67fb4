import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import PROGRAM, process, random_curve
from PIL import Image

import fem_curves as fc
from fem_curves.viz import opengl

needs_opengl = pytest.mark.skipif(not opengl.can_render(), reason="no OpenGL here")
renderers = pytest.mark.parametrize(
    "renderer", [pytest.param("pyvista", marks=needs_opengl), "matplotlib"]
)


@pytest.fixture(scope="module")
def ellipse():
    return fc.evolve(fc.shapes.ellipse(nodes=64), fc.CurveDiffusion(), 1e4)


def in_space(dimension):
    return fc.evolve(
        random_curve(0, dimension), fc.CurveDiffusion(), 0.01, scheme=fc.SemiImplicit(1e-3)
    )


def drawn_width_over_height(gif, frame):
    with Image.open(gif) as movie:
        movie.seek(frame % movie.n_frames)
        pixels = np.array(movie.convert("RGB"), int)
    rows, columns = np.nonzero(pixels[..., 2] - pixels[..., 0] > 60)
    return np.ptp(columns) / np.ptp(rows)


@renderers
def test_an_animation_has_equal_axes_and_shows_the_motion(ellipse, renderer):
    fc.animate(ellipse, "movie.gif", renderer=renderer)
    ratios = [drawn_width_over_height("movie.gif", frame) for frame in (0, 4, -1)]
    assert (ratios[0], ratios[2]) == pytest.approx((2, 1), abs=0.03)
    assert 1.3 < ratios[1] < 1.95


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="no ffmpeg here")
def test_mp4(ellipse):
    fc.animate(ellipse, "movie.mp4", renderer="matplotlib")
    assert Path("movie.mp4").read_bytes()[4:8] == b"ftyp"


@renderers
def test_space_curves_are_coloured_and_a_projection_is_stated(renderer):
    figure = fc.plot_snapshots(in_space(5), "panel.png", nodes=True, renderer=renderer)
    assert "principal axes" in figure.get_supxlabel()
    assert "curvature" in figure.axes[-1].get_ylabel()
    left = np.array(Image.open("panel.png").convert("RGB"), int)[:, :400]
    assert (left[..., 0] - left[..., 2] > 80).any() and (left[..., 1] - left[..., 0] > 50).any()


def test_many_decades_get_a_logarithmic_axis(ellipse):
    assert {axes.get_xscale() for axes in fc.plot_history(ellipse).axes} == {"log"}
    assert {axes.get_xscale() for axes in fc.plot_history(in_space(3)).axes} == {"linear"}


def test_overlays_draw_curved_elements():
    result = fc.evolve(fc.shapes.circle(nodes=24), fc.ElasticFlow(), 0.1, degree=3)
    line = fc.plot_overlay(result, "overlay.svg").axes[0].lines[0].get_xydata()
    assert len(line) > 1000
    assert np.linalg.norm(line, axis=1) == pytest.approx(1, abs=3e-4)


def test_a_picture_of_a_singular_run_says_so():
    result = fc.evolve(fc.shapes.bernoulli_lemniscate(128), fc.CurveDiffusion(), 1)
    assert fc.plot_overlay(result).get_supxlabel().startswith("singular")


@needs_opengl
def test_the_windows_slider_moves_the_curve(ellipse):
    from fem_curves.viz.scenes import window

    plotter = window(ellipse, nodes=False, off_screen=True)
    slider = plotter.widgets.slider_widgets[0]
    slider.GetRepresentation().SetValue(len(ellipse.times) - 1)
    slider.InvokeEvent("InteractionEvent")
    left, right, bottom, top, *_ = plotter.actors["curve"].bounds
    plotter.close()
    assert (right - left) / (top - bottom) == pytest.approx(1, abs=0.01)


def test_without_opengl_the_run_succeeds_and_says_what_to_install():
    # No EGL vendor is found, as on a machine without Mesa.
    broken = {"VTK_DEFAULT_OPENGL_WINDOW": "vtkXOpenGLRenderWindow"}
    broken |= {"__EGL_VENDOR_LIBRARY_DIRS": "/nowhere", "DISPLAY": ""}
    command = [*PROGRAM, "run", "torus-knot", "--nodes", "96", "--t-end", "0.1", "--out", "run"]
    done = process(command, **broken)
    assert done.returncode == 0 and done.stderr.count("apt install libegl1") == 1
    assert Path("run/snapshots.png").exists() and fc.load("run").status == "finished"


def test_plot_draws_again_without_computing(cli):
    fc.evolve(fc.shapes.ellipse(nodes=64), fc.CurveDiffusion(), 0.1, out="run")
    written = Path("run/checkpoint.npz").stat().st_mtime_ns
    assert cli("plot run --format pdf --renderer matplotlib --animation none --times 0 0.1")[0] == 0
    assert "from 0 to 0.1" in cli("plot run --times 55")[2]
    assert Path("run/snapshots.pdf").read_bytes().startswith(b"%PDF")
    assert Path("run/checkpoint.npz").stat().st_mtime_ns == written
