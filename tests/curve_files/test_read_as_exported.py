"""Units, TIFF's conventions, skeletons, loose edges and points in no order."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import warnings_expected
from PIL import Image, ImageOps

import fem_curves as fc

PROFILE = "".join(f"{k / 4},{np.sin(k / 7):.4f}\n" for k in range(20))
OVAL = fc.shapes.ellipse(nodes=60).points


def read(text, **options):
    Path("file").write_text(text)
    return fc.read_curves("file", **options)


def extent(curve):
    return np.ptp(curve.points, axis=0)


@pytest.mark.parametrize(
    "header",
    [
        "Lateral {0},Height {1}",
        "x/{0},z/{1}",
        "x_{0},z_{1}",
        "x in {0},y in {1}",
        "X [{0}],Y [{1}]",
        "Profile 1\nx,y\n[{0}],[{1}]",
        "x,y\n{0},{1}",
        "Distance,Height\n({0}),({1})",
        "{0},{1}",
    ],
)
def test_units_are_compared_however_they_are_written(header):
    with pytest.warns(fc.AccuracyWarning, match="different units"):
        read(header.format("µm", "nm") + "\n" + PROFILE, closed=False)
    assert read(header.format("microns", "UM") + "\n" + PROFILE, closed=False)[0].nodes == 20


def test_chosen_columns_have_their_units_compared_unless_they_are_scaled():
    text = "x/um,z/nm\n" + PROFILE
    with pytest.warns(fc.AccuracyWarning, match="different units"):
        read(text, closed=False, columns="x,z")
    assert read(text, closed=False, columns="x,z", pixel_size=(1, 1e-3))[0].nodes == 20


@pytest.mark.parametrize(("dimension", "nodes"), [(2, 9), (2, 60), (3, 60)])
def test_an_array_that_can_only_be_stored_by_columns_is_read_so(dimension, nodes):
    points = np.tile(fc.shapes.ellipse(nodes=nodes).points, 2)[:, :dimension]
    np.save("points.npy", points.T)
    assert np.array_equal(fc.read_curve("points.npy").points, points)


def test_an_array_that_could_be_stored_either_way_is_refused():
    np.save("rod.npy", np.random.default_rng(0).normal(size=(3, 11)))
    with pytest.raises(fc.InputError, match=r"3 points in R\^11, or 11 points in R\^3"):
        fc.read_curve("rod.npy", closed=False)


MASK = np.zeros((60, 80), np.uint8)
MASK[10:30, 10:50] = 255


@pytest.mark.parametrize(
    "options",
    [
        {
            "ome": True,
            "metadata": {"PhysicalSizeX": 0.5, "PhysicalSizeY": 500, "PhysicalSizeYUnit": "nm"},
        },
        {"imagej": True, "resolution": (2, 0.002), "metadata": {"unit": "micron", "yunit": "nm"}},
    ],
)
def test_each_axis_has_its_own_unit(options):
    tifffile.imwrite("mask.tif", MASK, **options)
    assert extent(fc.read_curve("mask.tif", pixel_size="file")) == pytest.approx([20, 10], abs=0.3)


@warnings_expected
@pytest.mark.parametrize("subfiletype", [0, 1])
def test_a_thumbnail_is_passed_over(subfiletype):
    with tifffile.TiffWriter("mask.tif") as file:
        file.write(MASK[::4, ::4], subfiletype=subfiletype, metadata=None)
        file.write(MASK, metadata=None)
    assert fc.read_curve("mask.tif").area == pytest.approx(800, rel=1e-2)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_image_is_turned_as_pillow_shows_it(orientation):
    (exif := Image.Exif())[274] = orientation
    Image.fromarray(MASK).save("turned.png", exif=exif)
    tifffile.imwrite("turned.tif", MASK, extratags=[(274, "H", 1, orientation)])
    with Image.open("turned.png") as image:
        np.save("shown.npy", np.asarray(ImageOps.exif_transpose(image)))
    for name in ("turned.png", "turned.tif"):
        assert fc.read_curve(name).points == pytest.approx(fc.read_curve("shown.npy").points)


@warnings_expected
@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
def test_inks_are_colours(kind):
    inks = np.zeros((60, 80, 4), kind)
    inks[5:15, 5:25, 3] = inks[25:45, 5:25, :2] = inks[5:35, 40:60, 1:3] = np.iinfo(kind).max
    tifffile.imwrite("inks.tif", inks, photometric="separated")
    areas = sorted(curve.area for curve in fc.read_curves("inks.tif"))
    assert areas == pytest.approx([200, 400, 600], rel=1e-2)


@pytest.mark.parametrize("planes", [2, 3, 4])
def test_grey_planes_are_a_stack(planes):
    options = {"photometric": "minisblack", "planarconfig": "separate"}
    tifffile.imwrite("planes.tif", np.array([MASK] * planes), **options)
    with pytest.raises(fc.InputError, match="stack"):
        fc.read_curve("planes.tif")


@warnings_expected
@pytest.mark.parametrize("margin", [0, 6])
@pytest.mark.parametrize("lines", [0, 255])
def test_the_cells_of_a_skeleton_do_not_leak(margin, lines):
    is_line = np.eye(41, dtype=bool)
    is_line[[0, -1]] = is_line[:, [0, -1]] = True
    pixels = np.where(np.pad(is_line, margin), lines, 255 - lines).astype(np.uint8)
    Image.fromarray(pixels).save("skeleton.png")
    areas = sorted(curve.area for curve in fc.read_curves("skeleton.png"))
    assert areas[:2] == pytest.approx([741, 741], rel=1e-2)
    assert len(areas) == (4 if margin else 2)  # The margin is one more cell, with a hole.


def test_objects_that_leak_through_a_diagonal_line_are_a_warning():
    np.save("cut.npy", np.pad(~np.eye(30, dtype=bool), 20))
    with pytest.warns(fc.AccuracyWarning, match="diagonal line"):
        fc.read_curves("cut.npy")


def test_many_warnings_of_one_kind_become_one():
    labels = np.zeros((30, 400), int)
    labels[:10] = np.repeat(np.arange(1, 41), 10)
    np.save("cells.npy", labels)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert len(fc.read_curves("cells.npy", background=0)) == 40
    assert [str(each.message)[-27:] for each in caught] == ["The same holds for 39 more."]


def loose(points, seed, length):
    random, ring = np.random.default_rng(seed), np.vstack((points, points[:1]))
    pieces = [ring[k : k + length + 1] for k in range(0, len(points), length)]
    return [pieces[k][:: random.choice([-1, 1])] for k in random.permutation(len(pieces))]


def as_text(pieces, kind):
    lines = [[f"{x:.6f} {y:.6f}" for x, y in piece] for piece in pieces]
    if kind == "svg":
        paths = "".join(f'<path d="M{"L".join(line)}"/>' for line in lines)
        return f'<svg xmlns="http://www.w3.org/2000/svg">{paths}</svg>'
    if kind == "wkt":
        return "\n".join(f"LINESTRING ({', '.join(line)})" for line in lines)
    return "\n\n".join("\n".join(line) for line in lines)


@pytest.mark.parametrize("kind", ["svg", "wkt", "table"])
@pytest.mark.parametrize("length", [1, 7, 30])
def test_loose_edges_in_any_order_become_outlines(kind, length):
    pieces = loose(OVAL, 1, length) + loose(OVAL / 2 + [9, 1], 2, length)
    areas = [abs(curve.area) for curve in read(as_text(pieces, kind))]
    assert areas == pytest.approx(fc.Curve(OVAL).area * np.array([1, 0.25]), rel=1e-5)


@pytest.mark.parametrize("kind", ["svg", "table"])
def test_loose_edges_of_an_open_curve_are_joined(kind):
    (curve,) = read(as_text(loose(OVAL, 3, 1)[1:], kind), closed=False)
    assert curve.nodes == 60


@pytest.mark.parametrize("columns", ["0,1", "2,3"])
@pytest.mark.parametrize("shorter", [0, 1])
def test_profiles_side_by_side_may_differ_in_length(columns, shorter):
    rows = [[row, row] for row in PROFILE.split()]
    for row in rows[8:]:
        row[shorter] = ","
    text = "x1,y1,x2,y2\n" + "\n".join(map(",".join, rows))
    (curve,) = read(text, closed=False, columns=columns)
    assert curve.nodes == (8 if int(columns[0]) == 2 * shorter else 20)


@pytest.mark.parametrize("block", [4, 8, 400])
def test_points_in_no_order_are_not_called_noise(block):
    points, random = fc.shapes.ellipse(nodes=400).points, np.random.default_rng(0)
    np.savetxt("points", np.vstack([random.permutation(k) for k in np.split(points, 400 // block)]))
    with pytest.warns(fc.AccuracyWarning, match="out of order"):
        fc.read_curve("points")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("***tess\n **format\n 3.4\n **vertex\n 1 0 0 0\n 2 1 0 0\n 3 1 1 0\n", "Neper"),
        ("STRING\nvertices\n" + "1 0.25 0.75\n" * 5000 + "edges\n1 1 2\n", "Surface Evolver"),
    ],
)
def test_a_file_of_grains_is_refused_by_name(text, name):
    with pytest.raises(fc.InputError, match=name):
        read(text)


def test_mirrors_at_the_ends_of_a_scan_are_asked_for_a_direction():
    x = np.linspace(0, 100, 201)
    scan = fc.Curve(np.c_[x, np.maximum(0, 2 - (x - 50) ** 2 / 20)], closed=False)
    with pytest.raises(fc.InputError, match=r"direction=\(0, 1\)"):
        fc.evolve(scan, fc.CurveDiffusion(), 1, ends=fc.Mirror())
