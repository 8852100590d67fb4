import numpy as np
import pytest
from PIL import Image

import fem_curves as fc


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
