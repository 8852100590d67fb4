"""Masks and ROIs as Fiji, scikit-image and drawing programs save them."""

import io
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import roifile
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import fem_curves as fc

LABELS = np.zeros((12, 20), np.uint8)
LABELS[4:9, 3:8], LABELS[:4, 12:17] = 1, 2  # The second touches the border.
MASK = LABELS > 0
RADII = np.hypot(*(np.indices((100, 130)) - [[[50.2]], [[40.4]]]))
SOFT = np.clip((25 - RADII) / 1.5 + 0.5, 0, 1)[..., None]


def read(content, **wishes):
    """The areas by name, and all warnings in one text."""
    Path("file").write_bytes(content)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curves = fc.read_curves("file", **wishes)
    return {c.name: c.area for c in curves}, " ".join(str(each.message) for each in caught)


def near(areas):
    """An outline lies 10⁻⁶ of a pixel further out, so that corners join."""
    return pytest.approx(areas, rel=1e-5)


def tiff(pixels, **more):
    tifffile.imwrite(content := io.BytesIO(), pixels, **more)
    return content.getvalue()


def png(pixels, **more):
    image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels.astype(np.uint8))
    image.save(content := io.BytesIO(), "PNG", **more)
    return content.getvalue()


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "i4", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "more",
    [
        {"photometric": "miniswhite"},
        {"byteorder": ">", "compression": "zlib"},
        {"compression": "lzw", "bigtiff": True},
        {"compression": "packbits", "tile": (16, 16)},
    ],
)
def test_a_tiff_gives_its_stored_labels(dtype, more):
    areas, notes = read(tiff(LABELS.astype(dtype), **more))
    assert areas == near({"1": 25, "2": 20}) and "background" not in notes


@pytest.mark.parametrize(
    ("content", "is_in_doubt"),
    [
        (tiff(MASK), False),
        (tiff(255 * MASK.astype("u1"), photometric="miniswhite"), False),
        (tiff(MASK.astype("u1"), colormap=np.zeros((3, 256), "u2")), False),
        (tiff(np.array([~MASK] * 3, "u1") * 255, photometric="rgb", planarconfig="separate"), True),
        (png(2 - MASK), True),
        (png(255 * ~MASK), True),
        (png(np.where(LABELS, LABELS, 9)), True),
        (png(np.where(MASK[..., None], [200, 30, 90], [250, 240, 10])), False),
    ],
    ids=range(8),
)
def test_an_object_on_the_border_is_not_taken_for_the_background(content, is_in_doubt):
    areas, notes = read(content)
    assert sorted(areas.values()) == near([20, 25])
    assert ("taken for the background" in notes) == is_in_doubt


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_which_tone_is_light_does_not_matter(seed):
    rng, mask = np.random.default_rng(seed), np.zeros((40, 40), bool)
    for row, column in rng.integers(0, 38, (5, 2)):
        mask[row : row + 7, column : column + 7] = True
    assert read(png(255 * mask))[0] == pytest.approx(read(png(255 * ~mask))[0])


def test_cells_that_fill_the_border_stay_the_objects():
    cells = np.kron(np.ones((3, 3)), np.pad(np.ones((9, 9)), (0, 1)))[:-1, :-1]
    areas, notes = read(png(255 * cells))
    assert list(areas.values()) == pytest.approx([81] * 9) and "The value 0 was taken" in notes


def test_the_user_may_name_the_background():
    assert sorted(read(png(MASK), background=1)[0].values())[-1] == pytest.approx(220, rel=0.01)
    assert {"0", "1", "2"} < set(read(png(LABELS), background="none")[0])
    colours = png(np.array([[9, 9, 200], [9, 200, 9], [200, 9, 9]])[LABELS])
    assert len(read(colours, background=(9, 200, 9))[0]) == 3
    for wrong, cause in ((7, "No pixel has"), ("white", "takes a number"), ((1, 2), "No pixel")):
        with pytest.raises(fc.InputError, match=cause):
            read(png(LABELS), background=wrong)


def test_index_zero_of_a_palette_may_be_an_object():
    image = Image.fromarray(np.array([3, 0, 1], "u1")[LABELS]).convert("P")
    assert read(png(image))[0] == near({"0": 25, "1": 20})


def test_a_lone_label_answers_to_its_value_and_to_one():
    Path("a.png").write_bytes(png(7 * (LABELS == 1)))
    assert [fc.read_curve("a.png", component=k).area for k in (7, 1)] == near([25, 25])


BLUE = np.rint(SOFT * [30, 80, 200] + (1 - SOFT) * 255)
CLEAR = np.dstack(((SOFT > 0) * [30, 80, 200], np.rint(255 * SOFT)))


@pytest.mark.parametrize(
    "content",
    [png(BLUE), png(CLEAR), png(Image.fromarray(BLUE.astype("u1")).quantize(16))],
    ids=range(3),
)
def test_a_soft_coloured_edge_is_one_outline(content):
    assert read(content) == (pytest.approx({"1": 625 * np.pi}, rel=2e-3), "")


def test_so_is_each_of_two_colours():
    both = BLUE - np.rint(np.roll(SOFT, 60, axis=1) * [20, 200, 230])
    assert list(read(png(both))[0].values()) == pytest.approx([625 * np.pi] * 2, rel=2e-3)


@pytest.mark.parametrize("shape", [(1, 17), (4, 120)])
def test_a_tissue_that_is_labelled_in_order_is_no_photograph(shape):
    cells = 1 + np.arange(np.prod(shape)).reshape(shape[::-1]).T
    areas, _ = read(tiff(np.kron(cells, np.ones((24, 12))).astype("u2")))
    assert list(areas.values()) == pytest.approx([288] * cells.size)


@pytest.mark.parametrize(
    "content",
    [
        tiff(LABELS, imagej=True, resolution=(4, 2), metadata={"unit": "um"}),
        tiff(LABELS, ome=True, metadata={"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}),
        tiff(LABELS, resolution=(4, 2), resolutionunit="centimeter"),
    ],
    ids=range(3),
)
def test_a_calibration_is_offered_and_never_ignored_in_silence(content):
    areas, notes = read(content)
    assert areas["1"] == near(25) and "0.25 × 0.5" in notes
    assert "one pixel_size was used for both" in read(content, pixel_size=2)[1]
    for size in ("file", (0.25, 0.5)):
        areas, notes = read(content, pixel_size=size)
        assert areas["1"] == near(3.125) and "pixels measure" not in notes


def test_a_screens_resolution_is_no_calibration():
    assert "measure" not in read(png(LABELS, dpi=(72, 72)))[1]
    assert "inch" in read(png(LABELS, dpi=(600, 600)))[1]
    assert "uses: inch" in read(png(LABELS, dpi=(600, 600)), pixel_size="file")[1]
    with pytest.raises(fc.InputError, match="states no size"):
        read(png(LABELS), pixel_size="file")


def test_the_command_takes_both(cli):
    Path("a.png").write_bytes(png(LABELS == 1))
    flags = "--pixel-size 0.25,0.5 --background 0 --t-end 1e-6 --no-plots --out run"
    assert cli(f"run a.png {flags}")[0] == 0
    assert fc.load("run").diagnostics["area"][0] == pytest.approx(3.125, rel=2e-3)


def test_a_tiff_that_is_cut_short_is_refused():
    with pytest.raises(fc.InputError, match="damaged"):
        read(tiff(np.tile(LABELS, (9, 9)), compression="zlib", rowsperstrip=12)[:-60])


def test_cellposes_pickles_are_refused_with_advice():
    np.save(content := io.BytesIO(), {"masks": LABELS})
    with pytest.raises(fc.InputError, match="use its masks"):
        read(content.getvalue())


def path_roi(*numbers):
    path = np.array(numbers, "f4")
    bounds = {"left": 0, "top": 0, "right": 100, "bottom": 100}
    roi = roifile.ImagejRoi(roitype=roifile.ROI_TYPE.RECT, shape_roi_size=len(path), **bounds)
    roi.multi_coordinates = path
    return roi.tobytes()


def square(low, high):
    return 0, low, low, 1, high, low, 1, high, high, 1, low, high, 4


def test_a_roi_has_the_signs_names_and_places_of_its_mask():
    mask = np.zeros((40, 40))
    mask[2:20, 2:20], mask[6:12, 6:12], mask[25:35, 25:35] = 1, 0, 1
    Path("a.png").write_bytes(png(mask + 2 * np.pad([[1]], ((38, 1), (1, 38)))))
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("1.roi", path_roi(*square(2, 20), *square(6, 12), *square(25, 35)))
        archive.writestr("odd.roi", path_roi(0, 1, 1, 9, 9))
    with pytest.warns(fc.AccuracyWarning, match="'odd' was left out"):
        rois = {curve.name: curve for curve in fc.read_curves("a.zip")}
    masks = {curve.name: curve for curve in fc.read_curves("a.png") if curve.name != "2"}
    assert set(rois) == set(masks) == {"1 (part 1)", "1 (part 1) (hole 1)", "1 (part 2)"}
    for name, roi in rois.items():
        assert roi.area == pytest.approx(masks[name].area)
        assert roi.points.mean(axis=0) == pytest.approx(masks[name].points.mean(axis=0), abs=1e-3)


def test_a_rois_bezier_curves_are_read():
    lens = path_roi(0, 0, 50, 3, 0, 0, 100, 0, 100, 50, 2, 50, 110, 0, 50, 4)
    assert read(lens)[0] == {"": pytest.approx(0.6 * 100 * 50 + 100 * 60 / 3, rel=1e-3)}
