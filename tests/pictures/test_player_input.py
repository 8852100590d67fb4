"""The page under a mouse, a keyboard and fingers, and on a small screen."""

import json
from pathlib import Path

import numpy as np
import pytest

import fem_curves as fc


@pytest.fixture(scope="module")
def ellipse():
    return fc.evolve(fc.shapes.ellipse(nodes=64), fc.CurveDiffusion(), 3)


@pytest.fixture
def page(visit, ellipse):
    fc.animate(ellipse, "run.html")
    return visit("run.html")


@pytest.fixture
def phone(browser, ellipse):
    fc.animate(ellipse, "run.html")
    page = browser.new_page(viewport={"width": 360, "height": 640}, has_touch=True, is_mobile=True)
    page.goto(Path("run.html").absolute().as_uri())
    yield page
    page.close()


def middle(page, selector):
    box = page.locator(selector).first.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def touch(page, *paths):
    """Move one finger along each (start, end), all at once."""
    session = page.context.new_cdp_session(page)
    for k, share in enumerate(np.linspace(0, 1, 12)):
        places = [start + share * (end - start) for start, end in paths]
        fingers = [{"x": x, "y": y, "id": n} for n, (x, y) in enumerate(places)]
        kind = "touchMove" if k else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_a_drag_past_the_end_of_a_history_reaches_the_last_frame(page):
    page.mouse.move(*middle(page, "figure canvas"))
    page.mouse.down()
    page.mouse.move(999, 5)
    page.mouse.up()
    assert page.inner_text("#clock") == "t = 3"


@pytest.mark.parametrize("button", ["#closer", "#reset"])
def test_space_plays_after_a_click_on_a_button(page, button):
    page.click(button)
    zoom = page.evaluate("camera.zoom")
    page.keyboard.press(" ")
    page.wait_for_function("() => index > 0")
    assert page.evaluate("camera.zoom") == zoom


def test_plus_and_minus_zoom(page):
    for key, zoom in ("+", 2), ("+", 4), ("-", 2):
        page.keyboard.press(key)
        assert page.evaluate("camera.zoom") == zoom


@pytest.mark.parametrize("selector", ["#stage", "figure canvas"])
def test_a_swipe_up_scrolls_the_page_and_does_nothing_else(phone, selector):
    start = middle(phone, selector)
    touch(phone, (start, start - [0, 150]))
    phone.wait_for_function("() => scrollY > 50")
    assert phone.evaluate("[index, ...camera.centre]") == [0, 0, 0, 0]


def test_a_swipe_along_a_history_sets_the_time(phone):
    start = middle(phone, "figure canvas")
    touch(phone, (start, start + np.array([100, 0])))
    phone.wait_for_function("() => index > 0")
    assert phone.evaluate("scrollY") == 0


@pytest.mark.parametrize("direction", [[1, 0], [0, 1]])
def test_a_pinch_zooms(phone, direction):
    centre, reach = middle(phone, "#stage"), 30 * np.array(direction)
    touch(phone, (centre - reach, centre - 3 * reach), (centre + reach, centre + 3 * reach))
    phone.wait_for_function("() => camera.zoom > 2.9")
    assert phone.evaluate("camera.zoom") == pytest.approx(3, rel=1e-2)


@pytest.mark.parametrize(("width", "height"), [(740, 340), (568, 320), (360, 640)])
def test_play_is_in_view_on_a_small_screen(page, width, height):
    page.set_viewport_size({"width": width, "height": height})
    box = page.locator("#play").bounding_box()
    assert box["y"] + box["height"] <= height
    assert page.locator("#stage").bounding_box()["height"] > height / 3


def test_a_colour_bar_says_that_it_is_clipped(visit):
    fc.animate(fc.evolve(fc.shapes.rings(), fc.CurveDiffusion(), 1), "run.html")
    page = visit("run.html")
    texts = page.evaluate(
        """() => {
          const texts = [];
          stage.getContext("2d").fillText = (text) => texts.push(text);
          drawStage();
          return texts;
        }"""
    )
    assert any(text.startswith("≥") for text in texts), json.dumps(texts)


def test_magnify_shows_the_neck_before_the_cut(visit):
    run = fc.evolve_pieces(
        fc.shapes.wire(1, 4 * np.pi, 0.1, 1), fc.SurfaceDiffusion(), 6, ends=fc.Mirror()
    )
    fc.animate(run, "run.html")
    page = visit("run.html")
    page.click("#magnify")
    strands, later = page.evaluate("[index, index + 1].map((k) => run.moments[k].strands.length)")
    assert (strands, later) == (1, len(run.pieces) - 1)
    assert later > 1
