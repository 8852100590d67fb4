import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import PROGRAM, ROOT, limacon, process, random_curve, warnings_expected
from PIL import Image, ImageSequence

import fem_curves as fc
from fem_curves.viz import opengl
from fem_curves.viz.moments import marks_of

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


def test_an_animation_has_equal_axes_and_shows_the_motion(ellipse):
    fc.animate(ellipse, "movie.gif")
    ratios = [drawn_width_over_height("movie.gif", frame) for frame in (0, 4, -1)]
    assert (ratios[0], ratios[2]) == pytest.approx((2, 1), abs=0.03)
    assert 1.3 < ratios[1] < 1.95


@renderers
def test_an_animation_in_space_is_upright_and_moves(renderer):
    drop = fc.shapes.circle(nodes=64).points * [1, 2] + 0.5 * fc.shapes.circle(nodes=64).points[
        :, :1
    ] ** 2 * [0, -1]
    upright = fc.Curve(
        drop @ [[np.sqrt(0.75), 0.5, 0], [0, 0, 1]]
    )  # Facing the eye, broad end down.
    fc.animate(fc.evolve(upright, fc.CurveShortening(), 0.5), "movie.gif", renderer=renderer)
    with Image.open("movie.gif") as movie:
        first, *_, final = (
            np.array(each.convert("RGB"), int) for each in ImageSequence.Iterator(movie)
        )
    (rows, columns), (later, _) = (np.nonzero(np.ptp(each, axis=2) > 40) for each in (first, final))
    top, bottom = (np.ptp(columns[np.abs(rows - end) < 30]) for end in (rows.min(), rows.max()))
    assert bottom > 1.1 * top and np.ptp(later) < 0.8 * np.ptp(rows)
    assert first[-1, 0].tolist() == [255, 255, 255]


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
    slider = getattr(plotter, "widgets", plotter).slider_widgets[0]  # Old PyVista has no such part.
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


def outline(axes):
    """In pixels."""
    return axes.transData.transform(axes.patches[0].get_xy())


@pytest.mark.parametrize("degrees", [0, 90, 40])
def test_a_long_shape_is_laid_flat_and_stretched_with_its_end_at_true_scale(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    strip = fc.Curve(fc.shapes.rectangle(1000, 1).points @ [[cos, sin], [-sin, cos]] + 1e5)
    result = fc.evolve(strip, fc.CurveDiffusion(), 10, mesh=fc.Adaptive(1e-2))
    figure = fc.plot_snapshots(result, "strip.png", times=[0, 10])
    stretch = int(re.search(r"stretched (\d+) times", note := figure.get_supxlabel())[1])
    length, height = np.ptp(outline(figure.axes[0]), axis=0)
    assert height > 20 and length / height == pytest.approx(1000 / stretch, rel=0.02)
    assert np.divide(*np.ptp(outline(figure.axes[2]), axis=0)) == pytest.approx(1000, rel=0.02)
    assert ("Turned" in note) == (degrees != 0)
    assert fc.plot_overlay(result).axes[0].get_aspect() >= 20


@warnings_expected
def test_a_singularity_is_ringed_and_magnified():
    result = fc.evolve(limacon(256), fc.CurveDiffusion(), 1, mesh=fc.Adaptive(1e-3), out="run")
    said = [float(each) for each in re.search(r"x = \((.*), (.*)\)", result.message).groups()]
    figure = fc.plot_overlay(fc.load("run"))
    assert figure.axes[0].lines[-1].get_xydata()[0] == pytest.approx(said, abs=1e-3)
    for close_up in (figure.axes[-1], fc.plot_snapshots(result).axes[-1]):
        assert re.fullmatch(r"singularity, magnified \d+,\d{3}×", close_up.get_title())
        loop = close_up.patches[0].get_xy()
        assert (np.abs(loop) < 0.5).all(axis=1).sum() > 100


@warnings_expected
def test_marks_are_where_symmetry_puts_them():
    def mark(curve, flow=None, **settings):
        (only,) = marks_of(fc.evolve(curve, flow or fc.CurveDiffusion(), 1e5, **settings))
        return only.what, only.place

    def at(what, *place):
        return what, pytest.approx(place, abs=0.05)

    touching = {"mesh": fc.Adaptive(1e-3), "stop": fc.SelfContact()}
    strip = fc.shapes.rectangle(100, 1).points
    assert mark(fc.Curve(strip + 7), **touching) == at("contact", 7, 7)
    assert mark(fc.shapes.film(200, 1), ends=fc.Sliding(), **touching) == at("contact", 0, 0)
    lifted = fc.shapes.rectangle(100, 1, 1010).points @ np.eye(2, 3) + [0, 0, 3]
    what, (_, y, z) = mark(fc.Curve(lifted), stop=fc.SelfContact(0.1))
    assert (what, (y, z)) == at("contact", 0, 3)
    circle = fc.Curve(fc.shapes.circle(nodes=64).points + np.array([2, 1]))
    assert mark(circle, fc.CurveShortening()) == at("vanishing", 2, 1)
    assert marks_of(fc.evolve(circle, fc.CurveDiffusion(), stop=lambda s: s.t - 0.1)) == []


def test_pieces_are_drawn_like_any_run():
    whole = fc.load(ROOT / "tests/released/format_2/pieces")
    figure = fc.plot_snapshots(whole, times=[0, whole.splits[0].t, whole.t], colour="curvature")
    # The time of a split shows the curve just before it is cut.
    assert [len(axes.collections) for axes in figure.axes[:3]] == [1, 1, len(whole.final)]
    assert figure.axes[3].get_title().startswith("contact")
    assert fc.plot_history(whole).axes[0].lines[0].get_ydata()[-1] == len(whole.final)
    gone = fc.evolve_pieces(fc.shapes.circle(nodes=64), fc.CurveShortening(), 1)
    assert np.ptp(fc.plot_snapshots(gone).axes[-1].patches[0].get_xy(), axis=0).min() > 0.5
    with pytest.raises(fc.InputError, match="not Curve"):
        fc.plot_snapshots(whole.final[0])


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_straight_line_has_every_picture_and_is_not_stretched():
    line = fc.Curve([[0, 0], [3, 4]], closed=False).resampled(33)
    for curve in (line, fc.Curve(line.points * [1, 0], closed=False)):
        result = fc.evolve(curve, fc.CurveDiffusion(), 0.1, ends=fc.Pinned())
        assert "stretched" not in fc.plot_snapshots(result, "line.png").get_supxlabel()
        fc.plot_history(result, "history.png")
        fc.animate(result, "line.html")
