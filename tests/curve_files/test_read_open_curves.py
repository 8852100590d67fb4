import warnings
from pathlib import Path

import numpy as np
import pytest

import fem_curves as fc

ARCH = np.array([[0, 0], [1.5, 1], [3, 1], [4.5, 0]])
ABOVE = np.add(ARCH, [0, 2])
U = np.arange(10.0)
COIL = np.column_stack((10 + 2 * np.sin(U / 2), 20 + np.cos(U / 2), U))


def rows(points, form=None):
    return "".join(
        (form or ",".join(["{}"] * len(p))).format(*p, k=k) + "\n" for k, p in enumerate(points)
    )


def read(text, closed=False):
    Path("file").write_text(text, "utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curves = fc.read_curves("file", closed=closed)
    return [c.points for c in curves], " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("text", "points", "note"),
    [
        (rows(COIL), COIL, "could be a coordinate, or an index"),
        (rows(COIL / 2), COIL / 2, ""),
        (rows(COIL[:, :2], "{k},{},{}"), COIL[:, :2], "taken for an index"),
        ("id,u,v\n" + rows(COIL[:, :2], "{k},{},{}"), COIL[:, :2], ""),
        ("Distance_(pixels),Height\n" + rows(COIL[:, ::-2]), COIL[:, ::-2], ""),
        ("Lateral (um),Height (nm)\n" + rows(ARCH), ARCH, "different units"),
        ("x (µm),y (um)\n" + rows(ARCH), ARCH, ""),
        ("n/a,0\n" + rows(ARCH), ARCH, "Line 1 was taken for a title"),
        ("0,0\n3,1\n5,1\n4,1\n4,3\n", [[0, 0], [3, 1], [4, 1], [4, 3]], "Spikes"),
        (rows(COIL[:5]) + "\n" + rows(COIL[5:]), COIL, "could be a coordinate"),
        ("1 3 0 0 0 1 -1\n2 3 2 0 0 1 1\n3 3 0 5 0 1 1\n", [[2, 0, 0], [0, 0, 0], [0, 5, 0]], ""),
    ],
    ids=range(11),
)
def test_one_open_curve(text, points, note):
    (found,), notes = read(text)
    assert np.allclose(found, points) and (note in notes if note else not notes)


@pytest.mark.parametrize(
    "text",
    [
        rows(ARCH) + "\n" + rows(ABOVE),
        rows(ARCH[:1]) + " \n" + rows(ARCH[1:]) + "\n" + rows(ABOVE),
        rows(ARCH) + "NaN,NaN\n" + rows(ABOVE),
        rows(ARCH, "7,{},{}") + rows(ABOVE, "9,{},{}"),
        "x,y,fibre\n" + rows(ARCH, "{},{},a") + rows(ABOVE, "{},{},b"),
        rows(ARCH, "{k},{},{}") + rows(ABOVE, "{k},{},{}"),
    ],
    ids=range(6),
)
def test_several_open_curves_are_told_apart(text):
    curves, notes = read(text)
    assert [len(points) for points in curves] == [4, 4] and np.allclose(curves[0], ARCH)
    assert not notes


def test_a_jump_back_and_points_out_of_order_are_named():
    wave = np.column_stack((np.arange(30) / 3, np.sin(np.arange(30) / 3) / 4))
    assert "jumps back" in read(rows(wave) + rows(np.add(wave, [0, 1])))[1]
    assert "out of order" in read(rows(np.random.default_rng(0).permutation(wave)))[1]


def test_lines_from_one_place_stay_apart_and_a_tree_is_refused():
    vertices = rows([*COIL[:4], *COIL[:1], *(COIL[1:4] + 1)], "v {} {} {}")
    assert len(read(vertices + "l 1 2 3 4\nl 5 6 7 8\n")[0]) == 2
    assert len(read(vertices + "l 4 3 2 1\nl 5 6 7 8\n")[0]) == 1
    fork = "1 3 0 0 0 1 -1\n2 3 2 0 0 1 1\n3 3 4 2 0 1 2\n4 3 4 -2 0 1 2\n"
    copies = rows([*COIL[[0, 1, 1, 2, 1]], COIL[3] + 1], "v {} {} {}") + "l 1 2\nl 3 4\nl 5 6\n"
    for tree in (fork, copies):
        with pytest.raises(fc.InputError, match="branch"):
            read(tree)


@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_scan_that_lies_on_its_substrate_is_told_so(noise):
    x = np.linspace(0, 10, 201)
    z = np.maximum(0, 1 - (x - 5) ** 2 / 9) + np.random.default_rng(0).normal(0, noise, 201)
    scan = fc.Curve(np.column_stack((x, z)), closed=False)
    with pytest.raises(fc.InputError, match=r"lies on its substrate.*before \([12].*after \(8"):
        fc.evolve(scan, fc.CurveDiffusion(), 1, ends=fc.Sliding(60))


def atoms(points, record="ATOM", chain=" "):
    form = record.ljust(6) + "{k:5}  CA  ALA " + chain + "{k:4}    {:8.3f}{:8.3f}{:8.3f}"
    return rows(points, form)


@pytest.mark.parametrize(
    ("between", "record", "count"), [("TER", "ATOM", 2), ("END", "ATOM", 2), ("TER", "HETATM", 1)]
)
def test_ter_and_end_part_the_chains_of_a_pdb_file(between, record, count):
    ring = np.column_stack((fc.shapes.circle(7, 12).points, np.zeros(12)))
    curves, _ = read(f"{atoms(ring)}{between}\n{atoms(ring + 30, record)}END\n", closed=True)
    assert [len(points) for points in curves] == [12] * count
