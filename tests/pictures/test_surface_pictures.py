import numpy as np
import pytest
from PIL import Image

import fem_curves as fc
from fem_curves.viz.moments import snapshots
from fem_curves.viz.style import time_labels
from fem_curves.viz.view import View


@pytest.fixture(scope="module")
def sphere():
    return fc.evolve(fc.shapes.spheroid(1, 1, 33), fc.MeanCurvatureFlow(), 0.01, save_at=2)


def assert_a_shaded_disc_on_the_left(picture):
    pixels = np.asarray(picture.convert("RGB"), int)
    is_blue = (pixels[..., 2] - pixels[..., 0] > 25) & (pixels[..., 2] < 240)
    columns = np.flatnonzero(is_blue.any(axis=0))
    last = columns[np.argmax(np.diff(columns) > 1)]  # The profile comes after a gap.
    disc = is_blue[:, columns[0] : last + 1]
    assert disc.any(axis=1).sum() == pytest.approx(disc.shape[1], rel=0.03)
    assert disc.sum() == pytest.approx(np.pi / 4 * disc.shape[1] ** 2, rel=0.05)
    assert np.ptp(pixels[:, columns[0] : last + 1, 2][disc]) > 80


def test_an_animation_shows_the_surface_beside_the_profile(sphere):
    fc.animate(sphere, "a.gif")
    assert_a_shaded_disc_on_the_left(Image.open("a.gif"))


def test_so_does_the_page(sphere, visit):
    fc.animate(sphere, "a.html")
    visit("a.html").locator("#stage").screenshot(path="a.png")
    assert_a_shaded_disc_on_the_left(Image.open("a.png"))


def test_so_does_the_window(sphere):
    from fem_curves.viz.scenes import window

    plotter = window(sphere, nodes=False, off_screen=True)
    assert_a_shaded_disc_on_the_left(Image.fromarray(plotter.screenshot()[:-120]))
    plotter.close()


def test_vector_graphics_stay_small(sphere, tmp_path):
    fc.plot_snapshots(sphere, "a.pdf", colour="curvature")
    assert 5e3 < (tmp_path / "a.pdf").stat().st_size < 5e5
    assert fc.plot_overlay(sphere).axes[0].get_xlabel() == "𝑟"


def test_a_surface_in_pyvista_is_closed_and_has_only_triangles():
    result = fc.evolve(fc.shapes.spheroid(1, 2), fc.SurfaceDiffusion(), 1e-3)
    surface = result.to_pyvista()
    assert surface.is_all_triangles and surface.n_open_edges == 0
    assert surface.volume == pytest.approx(8 * np.pi / 3, rel=2e-3)
    assert surface.decimate(0.5).n_cells < 0.6 * surface.n_cells


def texts(figure):
    return [text.get_text() for axes in figure.axes for text in (axes.title, *axes.texts)]


def test_a_thin_island_is_stretched_and_has_a_scale_of_heights():
    island = fc.shapes.island(radius=60, height=1)
    ends = fc.OnAxis(), fc.Sliding(120)
    ends = ends if island.points[0, 0] == 0 else ends[::-1]
    result = fc.evolve(island, fc.SurfaceDiffusion(), 5, ends=ends, mesh=fc.Adaptive(1e-3))
    figure = fc.plot_snapshots(result, times=[5])
    assert "right end" in texts(figure)
    assert len(figure.axes[0].texts) == 2


def test_a_curved_substrate_has_a_surface_too():
    angle = np.linspace(np.arcsin(-0.25), np.pi / 2, 65)
    drop = np.c_[0.5 * np.cos(angle), 1 + 0.5 * np.sin(angle)]
    ends = fc.Sliding(80, on=fc.Circle(radius=1)), fc.OnAxis()
    result = fc.evolve(
        fc.Curve(drop, closed=False), fc.SurfaceDiffusion(), 1e-3, ends=ends, mesh=fc.Adaptive()
    )
    (profile,) = View.of(result, snapshots(result, None)).solid.substrates
    assert np.linalg.norm(profile, axis=1) == pytest.approx(1, abs=1e-3)


def test_times_that_crowd_together_get_short_titles():
    labels = time_labels([0, 1.23456789, 5.144151234, 5.144151237])
    assert labels == ["𝑡 = 0", "𝑡 = 1.23", "𝑡 = 5.14 − 3 × 10⁻⁹", "𝑡 = 5.14"]
