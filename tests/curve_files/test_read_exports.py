"""Outlines as image analysis and other programs leave them."""

import io
import json
import time
import tracemalloc
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import roifile
from helpers import last, warnings_expected
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import fem_curves as fc

BOX = np.array([[0, 0], [4, 0], [4, 3], [0, 3]])
BOXES = [BOX, BOX + np.array([10, 0])]
OVAL = fc.shapes.ellipse(nodes=60).points
OVALS = [OVAL, OVAL / 2 + np.array([9, 1])]


def read_all(content, **options):
    Path("file").write_bytes(content.encode() if isinstance(content, str) else content)
    return fc.read_curves("file", **options)


def table(template, curves=BOXES, between=""):
    return between.join(
        "".join(
            template.format(*point, k=k + 1, i=i) + "\n" for i, point in enumerate(curve.tolist())
        )
        for k, curve in enumerate(curves)
    )


def closed(curves):
    return [np.vstack((curve, curve[:1])) for curve in curves]


SEVERAL = {
    **{
        name: f"{name},x,y\n" + table("{k},{},{}") for name in ("roi", "Slice", "track", "anything")
    },
    "text": "x,y,filename\n" + table("{},{},cell_{k}.tif"),
    "letter case": "cell,x,y\n" + table("Cell {k},{},{}").replace("Cell", "CELL", 1),
    "no header": table("{k} {} {}"),
    "a constant beside it": "frame,particle,x,y\n" + table("3,{k},{},{}"),
    "interleaved": "particle,x,y\n"
    + "".join(f"{k},{x},{y}\n" for i in range(4) for k in (0, 1) for x, y in [BOXES[k][i]]),
    "a restarting index": "point,x,y\n" + table("{i},{},{}"),
    "blank rows": table("{},{}", between="\n"),
    "NaN rows": table("{},{}", between="NaN,NaN\n"),
    "closed rings": table("{},{}", closed(BOXES)),
    "contourc": "".join("0.5,5\n" + table("{},{}", [ring]) for ring in closed(BOXES)),
    "nested tuples": repr([[tuple(point) for point in box.tolist()] for box in BOXES]),
    "JSON": json.dumps([box.tolist() for box in BOXES]),
    "WKT in a table": 'id,WKT\n1,"POLYGON ((0 0,4 0,4 3,0 3,0 0))"\n2,"LINEARRING(10 0,14 0,14 3,10 3,10 0)"',
    "MULTIPOLYGON": "SRID=4326;MultiPolygon(((0 0,4 0,4 3,0 3,0 0)),\n((10 0,14 0,14 3,10 3,10 0)))",
    "Cellpose": "0,0,4,0,4,3,0,3\n10,0,14,0,14,3,10,3,10,0\n",
}


@pytest.mark.parametrize("content", SEVERAL.values(), ids=SEVERAL)
def test_several_curves_are_told_apart(content):
    assert [curve.points.tolist() for curve in read_all(content)] == [b.tolist() for b in BOXES]
    with pytest.raises(fc.InputError, match="2 curves"):
        fc.read_curve("file")


def test_curves_are_told_apart_by_jumps_by_levels_and_by_two_columns():
    assert [curve.nodes for curve in read_all(table("{},{}", OVALS))] == [60, 60]
    slices = read_all("x,y,z\n" + table("{},{},0.0{k}", [OVAL, OVAL]))
    assert [curve.points[0, 2] for curve in slices] == [0.01, 0.02]
    nested = "slice,roi,x,y\n" + table("1,{k},{},{}") + table("2,{k},{},{}")
    assert [curve.name for curve in read_all(nested)] == ["1/1", "1/2", "2/1", "2/2"]


@pytest.mark.parametrize(
    "content",
    [
        "side,x,y\n" + table("part {k},{},{}", np.split(OVAL, 2)),
        "x,y,colour\n"
        + "".join(f"{x},{y},{'rgb'[k % 3]}\n" for k, (x, y) in enumerate(OVAL.tolist())),
        table("{},{}", np.split(OVAL, 6), between="\n"),
    ],
)
def test_stretches_of_one_curve_are_not(content):
    assert [curve.points.tolist() for curve in read_all(content)] == [OVAL.tolist()]


def test_a_curve_that_passes_its_start_again_is_one():
    eight, twice = (
        np.roll(fc.shapes.lemniscate(40).points.round(9), 10, axis=0),
        np.tile(OVAL, (2, 1)),
    )
    assert [len(read_all(table("{},{}", closed([curve])))) for curve in (eight, twice)] == [1, 1]


@pytest.mark.parametrize(
    "content",
    [
        "(0, 0)\n(4, 0)\n(4, 3)\n(0, 3)\n",
        "{{0, 0}, {4, 0}, {4, 3.*^0}, {0, 3}}",
        "0 0;\n4 0;\n4 3;\n0 3;\n",
        "P = [0 0; 4 0; 4 3; 0 3];",
        repr(BOX.astype(float)),
        str(BOX),
        repr([tuple(point) for point in BOX]),
        json.dumps(BOX[:, None].tolist()),
        "0,0,4,0,4,3,0,3",
        "row,col\n" + table("{1},{0}", [BOX]),
        "POLYGON M ((0 0 9, 4 0 9, 4 3 8, 0 3 7, 0 0 9))",
        json.dumps(
            [
                {"type": "Polygon", "coordinates": closed([BOX])[0][None].tolist()},
                {"type": "LineString", "coordinates": []},
            ]
        ),
    ],
)
def test_a_box_as_programs_print_it(content):
    assert [curve.points.tolist() for curve in read_all(content)] == [BOX.tolist()]


def test_naparis_ellipse_is_no_box():
    rows = "".join(f"0,ellipse,{k},{x},{y}\n" for k, (x, y) in enumerate(BOX))
    [curve] = read_all("index,shape-type,vertex-index,axis-0,axis-1\n" + rows)
    assert curve.area == pytest.approx(3 * np.pi, rel=1e-4)


def test_meshes_give_their_rims_and_curved_cells_their_nodes():
    import pyvista

    assert read_all("v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3\nf 1 3 4\n")[0].length == 4
    ring = fc.shapes.torus_knot(nodes=20).points
    cells = [[3, k, (k + 2) % 20, k + 1] for k in range(0, 20, 2)]
    pyvista.UnstructuredGrid(np.ravel(cells), [68] * 10, ring).save("ring.vtu")
    assert fc.read_curve("ring.vtu").length == pytest.approx(fc.Curve(ring).length)
    four = "4VECT\n1 4 1\n-4\n1\n" + table("{} {} 1 2", [BOX]) + "1 0 0 1\n"
    assert read_all(four)[0].points.shape == (4, 4)


def atom(serial, name, chain, point, place=" ", record="ATOM", residue="GLY"):
    coordinates = "".join(f"{value:8.3f}" for value in point)
    return f"{record:6}{serial:5} {name}{place}{residue:>3} {chain}{serial:4}    {coordinates}  1.00 20.00\n"


def test_a_pdb_file_gives_each_chains_backbone():
    ring, lines = -100 - fc.shapes.torus_knot(nodes=60).points.round(3), ["HEADER    A KNOT\n"]
    for chain in "AB":
        for k, point in enumerate(ring):
            lines += [atom(k, " N  ", chain, point + 1), atom(k, " CA ", chain, point, "A")]
            lines += [atom(k, " CA ", chain, point + 2, "B")]
    lines.append(atom(99, "CA  ", "B", [0, 0, 0], record="HETATM", residue="CA"))
    curves = read_all("".join(lines))
    assert [curve.name for curve in curves] == ["A", "B"]
    assert curves[1].points == pytest.approx(ring)


def geojson(points):
    return json.dumps({"type": "Polygon", "coordinates": [closed([points])[0].tolist()]})


ANGLES = np.linspace(0, 2.1 * np.pi, 106)
NOISE = np.random.default_rng(0).normal(size=(3000, 2))


@pytest.mark.parametrize(
    ("content", "note", "area"),
    [
        ("0,0\n20,0\n20,10\n21,10\n22,11\n21,10\n20,10\n20,20\n0,20", "Spikes.*4 points", 400),
        ("5,-2\n5,0\n20,0\n20,20\n0,20\n0,0\n5,0\n5,-1", "Spikes", 400),
        ("0,0\n25,0\n20,0\n20,20\n0,20", "Spikes.*length of 10", 400),
        (table("{},{}", [np.vstack((OVAL, OVAL[:9]))]), "passes its own start", 6.272),
        (
            table(
                "{},{}",
                [(1 + ANGLES[:, None] / 300) * np.column_stack((np.cos(ANGLES), np.sin(ANGLES)))],
            ),
            "passes its own start",
            3.205,
        ),
        (table("{},{}", [OVAL[np.argsort(OVAL[:, 0] + OVAL[:, 1] / 99)]]), "out of order", None),
        (table("{},{}", [np.random.default_rng(0).permutation(OVAL)]), "out of order", None),
        (table("{},{}", [np.vstack((OVAL[:30], OVAL[:29:-1]))]), "out of order", None),
        (
            table("{},{}", [fc.shapes.ellipse(nodes=3000).points + NOISE / 200]),
            "noise.*--nodes",
            6.283,
        ),
        (geojson(np.column_stack((OVAL / 100 + 47, 400 + OVAL[:, 0]))), "altitudes", 6.272e-4),
        ("lon,lat,z\n" + table("{},{},{i}", [OVAL]), "not taken as coordinates", 6.272),
        (
            table("{},{},{}", [np.column_stack((OVAL, NOISE[:60, 0]))]),
            "Column 2.*other quantity",
            None,
        ),
    ],
    ids=range(12),
)
def test_flaws_are_mended_or_named(content, note, area):
    with pytest.warns(fc.AccuracyWarning, match=note):
        [curve] = read_all(content)
    assert area is None or curve.area == pytest.approx(area, rel=2e-3)


def test_spiky_shapes_are_no_flaws():
    import hard_shapes as hard

    for shape in (
        hard.star(),
        hard.needle(0.01),
        hard.koch(3),
        hard.spiral(2, 50),
        fc.shapes.slit(),
    ):
        assert read_all(table("{},{}", closed([shape.points])))[0].nodes == shape.nodes


def test_the_mend_for_noise_helps(cli):
    np.savetxt("noisy.txt", fc.shapes.ellipse(nodes=3000).points + NOISE / 200)
    nodes = (
        cli("run noisy.txt --t-end 1 --max-steps 1 --no-plots")[2]
        .partition("--nodes ")[2]
        .split(".")[0]
    )
    assert cli(f"run noisy.txt --nodes {nodes} --stop steady --out run --no-plots")[0] == 0
    assert fc.load("run").steps < 600
    assert last(fc.load("run"), "area") == pytest.approx(2 * np.pi, rel=5e-3)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("<kml><coordinates>0,0 4,0 4,3</coordinates></kml>", "KML"),
        ("// lc\nPoint(1) = {0, 0, 0, 1.0};\nPoint(2) = {4, 0, 0, 1.0};", "Gmsh"),
        ("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2", "OFF"),
        ("ply\nformat ascii 1.0\nend_header\n0 0 0\n1 0 0\n0 1 0", "PLY"),
        ("solid a\nfacet normal 0 0 1\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0", "STL"),
        ("  0\nSECTION\n  2\nENTITIES\n", "DXF"),
        ("%!PS-Adobe-3.0\n0 0 moveto\n4 0 lineto\n4 3 lineto", "PostScript"),
        ("data_1ABC\nloop_\n_atom_site.id\nATOM 1 CA 0.1 0.2 0.3", "mmCIF"),
        ("<html><p>1 2</p></html>", "root <html>"),
        (b"\xff\xd8\xff\xe0\0\x10JFIF", "JPEG.*Segment"),
        ("CIRCULARSTRING(0 0, 1 1, 2 0)", "straight edges"),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_name(content, name):
    with pytest.raises(fc.InputError, match=name):
        read_all(content)


def svg(body):
    return f'<svg xmlns="http://www.w3.org/2000/svg" width="5cm" height="5cm" viewBox="0 0 100 100">{body}</svg>'


RECT = '<rect x="10" y="10" width="20" height="10" {}/>'


@pytest.mark.parametrize(
    ("body", "left", "right", "top"),
    [
        ('<path d="M0 0Q10 40 20 0S40 0 40 0L20 -5z"/>', 0, 40, -5),
        ('<path d="M0 0C0 30 20 30 20 0t20 0L20 -1z"/>', 0, 40, -1),
        ('<path d="M0 0Q10 20 20 0T40 0V30z"/>', 0, 40, -10),
        (
            f'<symbol id="a" viewBox="0 0 40 40">{RECT}</symbol><use href="#a" width="80" height="80"/>',
            20,
            60,
            20,
        ),
        (
            f'<defs><g id="a">{RECT}</g></defs><use href="#a" x="5" transform="scale(2)"/>',
            30,
            70,
            20,
        ),
        (f'<svg x="50%" y="1">{RECT}</svg>', 60, 80, 11),
        (
            f'<svg width="80" height="40" viewBox="0 0 40 40" preserveAspectRatio="xMaxYMin">{RECT}</svg>',
            50,
            70,
            10,
        ),
        ('<svg width="50" height="20"><rect width="50%" height="50%" y="100%"/></svg>', 0, 25, 20),
        (RECT.format('transform="rotate(90)" transform-origin="20 15"'), 15, 25, 5),
        (RECT.format('style="transform: rotate(180deg); transform-origin: center"'), 70, 90, 80),
        (
            f'<style>.a {{display: none}}</style><circle class="a" r="9"/><clipPath><circle r="1"/></clipPath>{RECT}',
            10,
            30,
            10,
        ),
    ],
)
def test_svg_is_placed_as_its_specification_says(body, left, right, top):
    [curve] = read_all(svg(body.replace("{}", "")))
    x, y = curve.points.T
    assert (x.min(), x.max(), -y.max()) == pytest.approx((left, right, top), abs=1e-6)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (RECT.format('transform="rotate(9)" style="transform-box: fill-box"'), "own box"),
        (RECT.format('style="transform: rotateX(9deg)"'), "rotatex"),
        ("<style>rect { transform: scale(2) }</style>" + RECT.format(""), "style sheet"),
        ('<g id="a"><use href="#a"/></g>', "refer to itself"),
        ('<use href="other.svg#a"/>', "not in the file"),
    ],
)
def test_svg_that_cannot_be_placed_is_refused(body, cause):
    with pytest.raises(fc.InputError, match=cause):
        read_all(svg(body))


# Images

ROWS, COLUMNS = np.mgrid[:120, :160]
RADII = np.hypot(COLUMNS - 60.3, ROWS - 50.6)
LABELS = (
    7 * ((RADII < 40) & (RADII > 15)) + 300 * (np.hypot(COLUMNS - 130, ROWS - 90) < 20)
).astype(np.uint16)


def image(pixels, kind="PNG", **options):
    picture = pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)
    picture.save(content := io.BytesIO(), kind, **options)
    return content.getvalue()


def npy(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


COLOURS = np.array([[255, 255, 255], [200, 0, 0], [0, 0, 9]], np.uint8)[np.minimum(LABELS, 8) // 4]
MASKS = {
    "labels": image(LABELS),
    "TIFF": image(LABELS.astype(np.int32), "TIFF", compression="tiff_lzw"),
    "one bit": image(LABELS > 0),
    "colours": image(COLOURS),
    "alpha": image(np.dstack((np.zeros((120, 160, 3)), 255 * (LABELS > 0))).astype(np.uint8)),
    "array": npy(LABELS),
    "boolean array": npy(LABELS > 0),
}


@pytest.mark.parametrize("content", MASKS.values(), ids=MASKS)
def test_a_mask_gives_each_object_and_hole_to_a_part_of_a_pixel(content):
    hole, small, outer = sorted(read_all(content, pixel_size=0.5), key=lambda curve: curve.area)
    assert hole.name == f"{outer.name} (hole 1)"
    for curve, radius in ((outer, 40), (hole, 15)):
        gaps = np.linalg.norm(2 * curve.points - [60.3, -50.6], axis=1) - radius
        assert np.abs(gaps).max() < 0.4
    assert (outer.area, outer.length, small.area) == pytest.approx(
        (400 * np.pi, 40 * np.pi, 100 * np.pi), rel=0.012
    )


def test_grey_edges_place_an_outline_more_finely():
    [curve] = read_all(image((255 * np.clip((40 - RADII) / 2 + 0.5, 0, 1)).astype(np.uint8)))
    assert np.linalg.norm(curve.points - [60.3, -50.6], axis=1) == pytest.approx(40, abs=0.03)


def test_an_images_curves_are_picked_by_label_and_its_doubts_are_named():
    assert [curve.name for curve in read_all(image(LABELS))] == ["7", "7 (hole 1)", "300"]
    assert fc.read_curve("file", component=300).area == pytest.approx(400 * np.pi, rel=0.012)
    with pytest.warns(fc.AccuracyWarning, match="touches the edge"):
        read_all(image(LABELS[:, :140]))
    with pytest.warns(fc.AccuracyWarning, match="dark parts"):
        assert len(read_all(image(LABELS == 0))) == 3


def test_a_small_array_is_a_mask_only_if_that_is_asked_for():
    small = np.pad(np.ones((4, 5), int), 2)
    with pytest.raises(fc.InputError, match="--pixel-size"):
        read_all(npy(small))
    assert read_all(npy(small), pixel_size=1)[0].area == pytest.approx(20, rel=0.01)
    assert read_all(npy(BOX[:, None]), pixel_size=2)[0].area == 48


def roi_set(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(f"{name}.roi", member)
    return content.getvalue()


def roi(kind, **values):
    return roifile.ImagejRoi(
        roitype=roifile.ROI_TYPE[kind], left=2, top=1, right=12, bottom=7, **values
    ).tobytes()


POLYGON_ROI = roifile.ImagejRoi.frompoints(BOX + 0.5).tobytes()
ROI_SET = roi_set(box=POLYGON_ROI, oval=roi("OVAL"), soft=roi("RECT", rounded_rect_arc_size=4))


def test_imagej():
    assert read_all(POLYGON_ROI)[0].points.tolist() == (BOX[[0, 3, 2, 1]] * [1, -1]).tolist()
    areas = {curve.name: curve.area for curve in read_all(ROI_SET)}
    assert areas == pytest.approx({"box": 12, "oval": 15 * np.pi, "soft": 44 + 4 * np.pi}, rel=1e-4)
    with pytest.warns(fc.AccuracyWarning, match="'ruler' was left out"):
        assert len(read_all(roi_set(box=POLYGON_ROI, ruler=roi("LINE")))) == 1


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: image(np.random.default_rng(0).integers(0, 255, (99, 99, 3), np.uint8)),
            "photograph.*Segment",
        ),
        (
            lambda: image((RADII + NOISE[:120, :1] * NOISE[:160, 1]).clip(0).astype(np.uint8)),
            "Segment",
        ),
        (lambda: image((RADII / 2).astype(np.uint8)), "photograph.*Segment"),
        (lambda: npy(RADII), "Segment"),
        (lambda: image(LABELS * 0), "no object"),
        (
            lambda: image(LABELS, "TIFF", save_all=True, append_images=[Image.fromarray(LABELS)]),
            "stack",
        ),
        (lambda: image(Image.new("1", (9000, 9000))), "pixels, the limit"),
        (lambda: image(Image.new("1", (15000, 15000))), "pixels, the limit"),
        (lambda: roi_set(huge=bytes(201 * 10**6)), "unpacks to more"),
    ],
)
def test_what_is_no_mask_or_too_large_is_refused(make, cause):
    with pytest.raises(fc.InputError, match=cause):
        read_all(make())


def test_one_sweep_gives_a_row_for_each_label(monkeypatch):
    from fem_curves.readers import api

    reads, read = [], api.outlines_in
    monkeypatch.setattr(api, "outlines_in", lambda *given: reads.append(1) or read(*given))
    Path("cells.png").write_bytes(image(LABELS[:, :140]))
    case = {"curve": {"file": "cells.png", "pixel_size": 0.1}, "run": {"stop": "steady"}}
    rows = fc.sweep(case | {"sweep": {"curve.component": "all"}}, "out")
    assert [row["curve.component"] for row in rows] == [7, "7 (hole 1)", 300] and len(reads) == 1
    assert [row["area"] for row in rows[:2]] == pytest.approx([16 * np.pi, 2.25 * np.pi], rel=0.01)
    assert ["touches the edge" in row["warnings"] for row in rows] == [False, False, True]


def test_in_a_sweep_names_may_be_numbers_and_a_bad_curve_fails_alone():
    Path("rois.csv").write_text("curve,x,y\n" + table("{k},{},{}", [OVAL, OVAL[:2], 2 * OVAL]))
    case = {
        "curve": {"file": "rois.csv"},
        "run": {"t_end": 0.01},
        "sweep": {"curve.component": "all"},
    }
    rows = fc.sweep(case, "out", plots=False)
    assert [(row["curve.component"], row["status"]) for row in rows] == [
        (1, "finished"),
        (2, "failed"),
        (3, "finished"),
    ]
    assert rows[2]["area"] == pytest.approx(4 * rows[0]["area"], rel=1e-3)


VALID = [
    *MASKS.values(),
    POLYGON_ROI,
    ROI_SET,
    npy(OVAL),
    *(text.encode() for text in SEVERAL.values()),
]
VALID += [
    svg(f'<symbol id="a" viewBox="0 0 4 4">{RECT.format("")}</symbol><use href="#a"/>').encode()
]
VALID += ["".join(atom(k, " CA ", "A", [*point, 0]) for k, point in enumerate(BOX)).encode()]
VALID += [
    geojson(BOX).encode(),
    b"v 0 0 0\nv 1 0 0\nv 1 1 0\nf 1 2 3\n",
    b"4VECT 1 3 0 -3 0 0 0 0 1 1 0 0 1 0 1 0 1",
]
VALID += [
    b"# vtk DataFile Version 3.0\na\nASCII\nDATASET POLYDATA\nPOINTS 3 float\n0 0 0 1 0 0 0 1 0\nLINES 1 5\n4 0 1 2 0\n"
]
BYTES = st.one_of(
    st.binary(max_size=4),
    st.sampled_from([b"\xff" * 4, b"9" * 9, b"-", b"\n", b"nan", b"(", b"1e308"]),
)


@warnings_expected
@pytest.mark.parametrize("count", [200, pytest.param(1500, marks=pytest.mark.slow)])
def test_a_damaged_file_gives_curves_or_an_input_error_within_bounds(count):
    edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), BYTES), min_size=1, max_size=4)
    settings(max_examples=count)(given(st.sampled_from(range(len(VALID))), edits)(read_damaged))()


def read_damaged(which, edits):
    content = VALID[which]
    for where, removed, added in edits:
        at = int(where**2 * len(content))  # Headers matter most.
        content = content[:at] + added + content[at + removed :]
    started = time.process_time()
    tracemalloc.start()
    try:
        with suppress(fc.InputError):
            assert all(np.isfinite(curve.points).all() for curve in read_all(content))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # Caps on runaways, hundreds of times what these files need, and not measures of speed.
    assert peak < 5e8 and time.process_time() - started < 60
