"""Networks from label images, skeletons and files of polygons."""

import json
from pathlib import Path

import numpy as np
import pytest
from network_shapes import CURVATURE
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

import fem_curves as fc

pytestmark = pytest.mark.filterwarnings("ignore:.*(reach the edge of the image|too coarse)")
SIZE = 160


def voronoi_labels(grains=12):
    """A label image of `fc.shapes.voronoi`, and that network's areas in pixels."""
    network = fc.shapes.voronoi(grains, periodic=False)
    centres = np.random.default_rng(0).uniform(0, SIZE, (grains, 2))
    pixels = np.stack(np.meshgrid(*[np.arange(SIZE) + 0.5] * 2), axis=-1)
    areas = {k + 1: area * SIZE**2 / grains for k, area in network.areas.items()}
    return KDTree(centres).query(pixels)[1] + 1, areas, network.length * SIZE / grains**0.5


def with_lines(labels):
    lines = np.zeros(labels.shape, bool)
    lines[1:] |= labels[1:] != labels[:-1]
    lines[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    return np.where(lines, 0, labels)


def save_png(path, labels):
    Image.fromarray(labels.astype(np.uint8)).save(path)


@pytest.mark.parametrize(
    ("path", "save"), [("a.npy", np.save), ("a.npz", np.savez_compressed), ("a.png", save_png)]
)
def test_a_label_image_gives_its_polygons_without_the_steps(path, save):
    labels, areas, length = voronoi_labels()
    save(path, labels)
    network = fc.read_network(path, pixel_size=0.5)
    assert network.areas == pytest.approx({k: a / 4 for k, a in areas.items()}, rel=0.02)
    assert sum(network.areas.values()) == pytest.approx(SIZE**2 / 4)
    assert network.length == pytest.approx(length / 2, rel=5e-3)  # Steps would add a fifth.
    for edge in network.edges:
        if None not in (edge.left, edge.right) and edge.curve.length > 10:
            turns = np.diff(np.unwrap(np.arctan2(*np.diff(edge.points, axis=0).T)))
            assert np.abs(turns).max() < 0.15


def test_lines_between_labels_are_shared_boundaries():
    labels, areas, _ = voronoi_labels()
    np.save("a.npy", with_lines(labels))
    with pytest.warns(fc.AccuracyWarning) as said:
        network = fc.read_network("a.npy")
    assert any("taken for shared boundaries" in str(each.message) for each in said)
    assert network.areas == pytest.approx(areas, abs=SIZE / 2)


@pytest.mark.filterwarnings("ignore::fem_curves.AccuracyWarning")
@pytest.mark.parametrize("ink", [0, 255])
def test_a_skeleton_gives_its_cells_and_leaves_out_what_surrounds_them(ink):
    labels, areas, _ = voronoi_labels()
    is_line = with_lines(np.pad(labels, 30, constant_values=99)) == 0
    save_png("a.png", np.where(is_line, ink, 255 - ink))
    network = fc.read_network("a.png")
    assert sorted(network.areas.values()) == pytest.approx(sorted(areas.values()), rel=0.04)


@pytest.mark.filterwarnings("ignore::fem_curves.AccuracyWarning")
@pytest.mark.parametrize("ink", [0, 255])
@pytest.mark.parametrize("columns", [[40], [40, 80]])
def test_a_skeleton_with_few_cells_off_the_border_gives_all_its_cells(ink, columns):
    is_line = np.zeros((90, 120), bool)
    is_line[:, columns] = is_line[[30, 60]] = True
    save_png("a.png", np.where(is_line, ink, 255 - ink))
    areas = fc.read_network("a.png").areas
    assert (len(areas), sum(areas.values())) == (3 * len(columns) + 3, pytest.approx(90 * 120))


@pytest.mark.filterwarnings("ignore:.*(edge of the image|for the background)")
def test_the_box_of_an_image_is_its_border_and_puts_no_lid_on_a_film():
    labels = np.zeros((40, 120), int)
    labels[20:, :60], labels[20:, 60:] = 1, 2
    np.save("a.npy", labels)
    film = fc.read_network("a.npy", pixel_size=(0.5, 0.25))

    def flow(left, right):
        return fc.MullinsFlow(1, 0, 1) if None in (left, right) else fc.MullinsFlow(0.2)

    result = fc.evolve_network(film, flow, 16, walls="box", mesh=fc.Adaptive(1e-4))
    depth = -19.5 * 0.25 - result.final.junctions[0, 1]
    assert depth == pytest.approx(0.78012 * np.tan(np.arcsin(0.1)) * 16**0.25, rel=0.01)


def test_specks_islands_and_fourfold_corners_are_read_and_run():
    labels = np.kron([[1, 2], [3, 4]], np.ones((20, 20), int))
    labels[5, 5], labels[28:34, 28:34] = 9, 7
    np.save("a.npy", labels)
    with pytest.warns(fc.AccuracyWarning) as said:
        network = fc.read_network("a.npy")
    assert "removed 1 of the 6 labels: 9." in str(said[0].message)
    assert network.areas == pytest.approx({1: 400, 2: 400, 3: 400, 4: 364, 7: 36}, abs=2)
    assert 9 in fc.read_network("a.npy", min_pixels=1).areas
    result = fc.evolve_network(network, CURVATURE, 8, walls="box", mesh=fc.Adaptive(1e-3))
    assert [event.kind for event in result.events] == ["split", "vanish"]
    assert result.events[1].t == pytest.approx(network.areas[7] / (2 * np.pi), rel=2e-3)


@pytest.mark.filterwarnings("ignore::fem_curves.AccuracyWarning")
@pytest.mark.parametrize("seed", range(5))
def test_ragged_labels_fill_the_image_and_run(seed):
    labels, random = voronoi_labels(30)[0][::3, ::3], np.random.default_rng(seed)
    rows, columns = np.indices(labels.shape) + (random.random((2, *labels.shape)) < 0.15)
    np.save("a.npy", np.pad(labels, (0, 1), "edge")[rows, columns])
    network = fc.read_network("a.npy")
    assert sum(network.areas.values()) == pytest.approx(labels.size)
    result = fc.evolve_network(network, CURVATURE, 5, scheme=fc.SemiImplicit(0.1), walls="box")
    assert result.cause == "end_time", result.message


SQUARE, HOLE = [[0, 0], [3, 0], [3, 3], [0, 3], [0, 0]], [[1, 1], [2, 1], [2, 2], [1, 2], [1, 1]]
BESIDE = [[3, 0], [4, 0], [4, 3], [3, 3], [3, 0]]


def test_polygons_keep_their_names_and_holes():
    features = [
        {"type": "Feature", "id": name, "geometry": {"type": "Polygon", "coordinates": rings}}
        for name, rings in {"ring": [SQUARE, HOLE], "core": [HOLE], 7: [BESIDE]}.items()
    ]
    Path("a.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert fc.read_network("a.json").areas == pytest.approx({"ring": 8, "core": 1, 7: 3})
    Path("a.json").write_text(json.dumps([*features[:2], {"type": "Featur"}]))
    with pytest.warns(fc.AccuracyWarning, match="unknown type 'Featur' was left out"):
        fc.read_network("a.json")


def write_wkt(*polygons):
    rings = (", ".join(f"{x} {y}" for x, y in corners) for corners in polygons)
    Path("a.wkt").write_text("".join(f"POLYGON (({ring}))\n" for ring in rings))


def test_polygons_that_overlap_are_refused_and_those_that_miss_draw_a_warning():
    write_wkt(SQUARE, np.add(BESIDE, [-0.01, 0]))
    with pytest.raises(fc.InputError, match=r"a\.wkt: The polygons 0 and 1 overlap"):
        fc.read_network("a.wkt")
    write_wkt(SQUARE, np.add(BESIDE, [0.01, 0]))
    with pytest.warns(fc.AccuracyWarning, match="all apart"):
        fc.read_network("a.wkt")
    write_wkt(SQUARE, [*BESIDE[:4], [3.01, 1.5], [3, 0]])
    with pytest.warns(fc.AccuracyWarning, match="1 thin gaps"):
        fc.read_network("a.wkt")


def test_too_many_regions_are_refused(monkeypatch):
    np.save("a.npy", voronoi_labels()[0])
    monkeypatch.setattr("fem_curves.limits.MAX_GRAINS", 10)
    with pytest.raises(fc.InputError, match="over 10 regions"):
        fc.read_network("a.npy")


def test_the_command_runs_an_image_in_its_box(cli):
    save_png("a.png", voronoi_labels()[0])
    status, out, _ = cli(
        "run a.png --network --walls box --tension 2 --dt 2 --t-end 200 --out a --animation none"
    )
    assert (status, "vanish" in out) == (0, True)
    assert sum(fc.resume("a", 220).final.areas.values()) == pytest.approx(SIZE**2)


@pytest.mark.filterwarnings("ignore::fem_curves.AccuracyWarning")
@pytest.mark.parametrize("seed", [*range(10), 26, 65, 249])
def test_ragged_islands_that_touch_at_their_corners_are_read(seed):
    """With the last three seeds, the smoothest splines would change places at a junction."""
    noise = ndimage.uniform_filter(np.random.default_rng(seed).random((16, 16)), 2)
    labels = 1 + ndimage.label(noise > 0.6)[0]
    np.save("a.npy", labels)
    network = fc.read_network("a.npy", min_pixels=1, background="none")
    assert set(network.areas) == set(np.unique(labels))
    assert sum(network.areas.values()) == pytest.approx(labels.size)
