"""Making networks from edges and from polygons."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from network_shapes import honeycomb, straight

import fem_curves as fc

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)


def voronoi_cells(count, seed):
    points = shapely.multipoints(np.random.default_rng(seed).random((count, 2)))
    box = shapely.box(0, 0, 1, 1)
    cells = shapely.intersection(
        shapely.get_parts(shapely.voronoi_polygons(points, extend_to=box)), box
    )
    return dict(enumerate(cells))


@settings(max_examples=20)
@given(st.integers(2, 30), st.integers(0, 1000))
def test_polygons_keep_their_areas_and_obey_eulers_formula(count, seed):
    cells = voronoi_cells(count, seed)
    network = fc.Network.from_polygons(cells)
    assert network.areas == pytest.approx({name: cell.area for name, cell in cells.items()})
    assert len(network.junctions) - len(network.edges) + count == 1
    assert fc.Network(network.edges).areas == pytest.approx(network.areas)


def test_a_corner_of_one_polygon_may_lie_on_a_side_of_another():
    network = fc.Network.from_polygons(
        {"wide": SQUARE * [2, 1], "a": np.add(SQUARE, [0, 1]), "b": SQUARE[::-1] + 1}
    )
    assert network.sides == {"wide": 3, "a": 3, "b": 3}
    assert network.length == pytest.approx(11)


def test_a_polygon_may_have_a_hole():
    ring = shapely.Polygon(3 * SQUARE, [SQUARE + 1])
    assert fc.Network.from_polygons({"ring": ring}).areas == pytest.approx({"ring": 8})
    filled = fc.Network.from_polygons({"ring": ring, "core": SQUARE + 1})
    assert filled.areas == pytest.approx({"ring": 8, "core": 1})


def test_two_edges_that_meet_become_one():
    network = fc.Network(
        [straight((0, 0), (1, 0), "up", None), straight((2, 1), (1, 0), None, "up")]
    )
    assert (len(network.edges), len(network.junctions)) == (1, 0)


def test_periodic_hexagons_have_six_sides_each():
    network = honeycomb(4, 3)
    assert set(network.sides.values()) == {6}
    assert list(network.areas.values()) == pytest.approx([1.5 * np.sqrt(3)] * 12)


def closed(points, left, right):
    return fc.Edge(fc.Curve(points), left, right)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fc.Network([]), "list of fc.Edge"),
        (lambda: fc.Network([closed(SQUARE, "a", None), closed(SQUARE + 0.5, "b", None)]), "cross"),
        (lambda: fc.Network([closed(SQUARE, "a", None)], period=(0.5, None)), "cross"),
        (lambda: fc.Network([closed(SQUARE, "a", None)], period=3), "period is"),
        (
            lambda: fc.Network([closed(3 * SQUARE, "a", None), closed(SQUARE + 1, "b", None)]),
            "close",
        ),
        (
            lambda: fc.Network(
                [straight((0, 0), (1, 0), "a", "b"), straight((1, 0), (1, 1), "c", "b")]
            ),
            "close",
        ),
        (
            lambda: fc.Network([closed(SQUARE, 1, None), closed(SQUARE + 2, "1", None)]),
            "written alike",
        ),
        (lambda: fc.Edge(fc.shapes.torus_knot(), "a", None), "in the plane"),
        (lambda: fc.Edge(SQUARE, 1.5, None), "int or a str"),
        (lambda: fc.Network.from_polygons({"a": SQUARE, "b": SQUARE + 0.5}), "overlap"),
        (lambda: fc.Network.from_polygons([SQUARE]), "dict of named"),
    ],
)
def test_mistakes_are_named(make, cause):
    with pytest.raises(fc.InputError, match=cause):
        make()
