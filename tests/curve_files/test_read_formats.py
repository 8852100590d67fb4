import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import warnings_expected
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_curves as fc

SKEW = [[0, 0, 0], [1, 0, 0.5], [1, 1, 0], [0, 1, 0.5]]
VERTICES = "".join("v {} {} {}\n".format(*point) for point in SKEW)
OBJ = "# a loop\n" + VERTICES + "l 3 4\nl 1 2\nl 1 4\nl 2 3\n"
VECT = "VECT\n1 4 1\n-4\n1\n" + VERTICES.replace("v ", "") + "0 1 1 1 # colour\n"
SQUARE = [[10, 50], [11, 50], [11, 51], [10, 51]]
HOLE = [[10.2, 50.2], [10.2, 50.4], [10.4, 50.2]]
LAKE = {"type": "Polygon", "coordinates": [SQUARE + SQUARE[:1], HOLE + HOLE[:1]]}
FEATURE = {"type": "Feature", "properties": {"name": "Big\rLake"}, "geometry": LAKE}
GEOJSON = json.dumps({"type": "FeatureCollection", "features": [FEATURE]})


def svg(body):
    page = 'width="9cm" height="9cm" viewBox="0 0 9 9"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {page}>{body}</svg>'


def read(content, **options):
    Path("curve").write_bytes(content.encode() if isinstance(content, str) else content)
    return fc.read_curve("curve", **options)


@pytest.mark.parametrize(
    "content",
    [OBJ, VECT, VERTICES + "l 1 2 3 4 1\n", VERTICES + "f -4/1 -3/1 -2/1 -1/1\n", json.dumps(SKEW)],
)
def test_polylines(content):
    assert read(content).points.tolist() == SKEW


@given(st.permutations(range(12)), st.lists(st.booleans(), min_size=12, max_size=12))
def test_edges_in_any_order_and_direction(order, flips):
    circle = fc.shapes.circle(nodes=12)
    lines = [f"v {x} {y} 0" for x, y in circle.points]
    for k, flip in zip(order, flips, strict=True):
        lines.append("l {} {}".format(*[k + 1, (k + 1) % 12 + 1][:: -1 if flip else 1]))
    assert read("\n".join(lines), columns="x,y").length == pytest.approx(circle.length)


@pytest.mark.parametrize("name", ["loop.vtk", "loop.vtp"])
def test_vtk_edges_that_share_no_points(name):
    import pyvista

    ends = np.array([SKEW[k % 4] for edge in (2, 0, 3, 1) for k in (edge, edge + 1)], float)
    pyvista.line_segments_from_points(ends).save(name)
    assert fc.read_curve(name).length == pytest.approx(4 * np.sqrt(1.25))


def test_npy_without_pickles():
    np.save("plain.npy", SKEW)
    np.save("pickled.npy", np.array(SKEW, dtype=object))
    assert fc.read_curve("plain.npy").points.tolist() == SKEW
    with pytest.raises(fc.InputError, match="without pickles"):
        fc.read_curve("pickled.npy")


def test_svg_keeps_its_own_units_and_turns_y_up():
    curve = read(svg('<g transform="translate(1 2)"><path d="M0 0 h3 v1 z"/></g>'))
    assert curve.points == pytest.approx(np.array([[1, -2], [4, -2], [4, -3]]))


@pytest.mark.parametrize(
    ("body", "area"),
    [
        ('<circle cx="4" cy="4" r="2" transform="skewX(40) scale(1 2)"/>', 8 * np.pi),
        ('<marker><circle r="9"/></marker><polygon points="0,0 2,0 0,1"/>', 1),
        ('<ellipse rx="3" ry="1"/>', 3 * np.pi),
        ('<rect width="4" height="2" rx="1"/>', 4 + np.pi),
        ('<polygon points="0,0 2,0 0,3"/>', 3),
        ('<path d="M0 0 A 1 1 0 0 1 2 0 Z" transform="rotate(30)"/>', np.pi / 2),
        ('<path d="M0 0 Q 1 3 2 0 Z"/>', 2),
    ],
)
def test_svg_shapes_have_their_exact_area(body, area):
    assert abs(read(svg(body)).area) == pytest.approx(area, rel=1e-4)


def test_geojson_rings():
    with pytest.raises(fc.InputError, match=r"1: 4 points  Big Lake \(hole 1\)"):
        read(GEOJSON)
    assert read(GEOJSON, component="big lake").points.tolist() == SQUARE
    assert read(GEOJSON, component=1).points.tolist() == HOLE


@pytest.mark.parametrize(
    "content", [VECT.replace("-4", "4"), VERTICES + "l 1 2 3 4\n", svg('<path d="M0 0 h3 v1"/>')]
)
def test_a_line_that_the_file_calls_open_is_warned_of(content):
    with pytest.warns(fc.AccuracyWarning, match="looks open"):
        read(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (OBJ + "l 1 3\n", "branch"),
        (OBJ + "l 4 9\n", "beyond"),
        (VECT.replace("1 4 1", "1 9 1"), "announces 9"),
        (svg(""), "no curve"),
        ("<svg><path", "not valid SVG"),
        (GEOJSON[:-9], "not valid JSON"),
        ("# vtk DataFile Version 3.0\nbroken", "VTK|no lines"),
    ],
)
def test_damage_is_named(content, cause):
    with pytest.raises(fc.InputError, match=cause):
        read(content)


SAMPLES = [OBJ, VECT, GEOJSON, svg('<path d="M0 0 A1 1 0 0 1 2 0 C1 2 3 4 5 6z"/>')]
SAMPLES += ["id;x (m);y\n1;0,5;1\n2;2;1,5\n3;1e0;-3\n", "F\n2. 3.\n0 0\n1 0\n\n0 0\n.5 -.1\n1 0\n"]
SAMPLES += ['"a","b"\n"1,000.5",2\n3,4\n-5,6D0\n']
PIECES = [*"\n\t ,;.\"'#-+e0(){}[]/²", "1e999", "1e308", "nan", "9" * 30, "null", "x", "z", "l", ""]
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES)), max_size=6)


@warnings_expected
@settings(max_examples=1500)
@given(st.sampled_from(SAMPLES), edits, st.sampled_from([None, "0,1", "x,y"]))
def test_damaged_files_raise_nothing_but_input_errors(text, edits, columns):
    for where, removed, added in edits:
        at = int(where * len(text))
        text = text[:at] + added + text[at + removed :]
    with suppress(fc.InputError):
        assert np.isfinite(read(text, columns=columns, component=0).points).all()


@warnings_expected
@settings(max_examples=500)
@given(st.sampled_from([b"", b"\x93NUMPY", b"\xff\xfe", b"VECT "]), st.binary(max_size=60))
def test_noise_raises_nothing_but_input_errors(start, noise):
    with suppress(fc.InputError):
        assert np.isfinite(read(start + noise).points).all()
