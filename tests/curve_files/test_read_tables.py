from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fem_curves as fc

POINTS = [[1.5, 0.25], [0.125, 2.0], [-1.75, 0.5], [-1.0, -1250.5], [0.5, -2.25]]


def rows(template, points=POINTS):
    return "".join(template.format(*point, i=k + 1) + "\n" for k, point in enumerate(points))


def read(content, **options):
    Path("curve.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return fc.read_curve("curve.txt", **options).points.tolist()


CSV = rows("{},{}")
UNITS = "Größe\nx (µm),y (µm)\n" + CSV
SAME_CURVE = {
    "plain": CSV,
    "blanks": rows("   {}    {} "),
    "tabs and CRLF": rows("{}\t{}\r"),
    "old Mac": CSV.replace("\n", "\r"),
    "semicolons": rows("{};{}").replace(".", ","),
    "decimal commas and blanks": rows("{} {}").replace(".", ","),
    "quoted decimal commas": rows('"{}","{}"').replace(".", ","),
    "thousands": rows("{:,};{:,}"),
    "Fortran": rows("{:.6E} {:.6E}").replace("E", "D"),
    "minus sign": CSV.replace("-", "−"),
    **{
        code: UNITS.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")
    },
    "title and comments": "Run 7, sample 3\n# made by hand\n\nX,Y\n" + rows("{},{} # note\n,"),
    "airfoil title": "NACA 2412\n" + rows("{} {}"),
    "count": "5\n" + rows("{} {}"),
    "swapped": "Y [mm]   X [mm]\n" + rows("{1} {0}"),
    "swapped, in a comment": "# y x\n" + rows("{1} {0}"),
    "swapped, above units": "lat;lon\ndeg;deg\n" + rows("{1};{0}"),
    "numbered axes": "x2,x1\n" + rows("{1},{0}"),
    "named index": "ID,pos_x,pos_y\n" + rows("{i}0,{},{}"),
    "hash for an index": "#,y,x\n" + rows("{i},{1},{0}"),
    "unnamed index": rows("{i} {} {}"),
    "index last": rows("{},{},{i}"),
    "pandas": ",0,1\n" + rows("{i},{},{}"),
    "R": '"x" "y"\n' + rows('"{i}" {} {}'),
    "labels": rows("P{i},{},{}"),
    "repeats": rows("{},{}", [POINTS[0], *POINTS[:3], *POINTS[2:], POINTS[0], POINTS[0]]),
    "closed index": rows("{i} {} {}") + "1 1.5 0.25\n",
    "survey": "N,E\n" + rows("{1},{0}"),
    "ImageJ": "YM,XM\n" + rows("{1},{0}"),
    "napari": "index,shape-type,vertex-index,axis-0,axis-1\n" + rows("0,path,{i},{},{}"),
    "bare units": "Y mm  X mm\n" + rows("{1} {0}"),
    "footer": CSV + "END\n",
}


@pytest.mark.parametrize("content", SAME_CURVE.values(), ids=SAME_CURVE)
def test_a_table_reads_the_same_however_it_was_saved(content):
    assert read(content) == POINTS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("x,y\n", "No line holds two numbers"),
        ("x,y\n" + CSV.replace("2.0", "NaN"), "Line 3.*NaN"),
        (CSV.replace("2.0", "2.0,7"), "Line 2 has 3 values"),
        (CSV.replace(",0.25", ""), "Line 1 has 1 values"),
        (CSV + "3.5\n", "Line 6 has 1 values"),
        (CSV.replace("1.5", "#DIV/0!"), "Line 1.*not a number"),
        (CSV.replace("0.125", "#N/A"), "Line 2.*not a number"),
        (CSV.replace("0.125", "l.25"), "Line 2.*not a number"),
        ("0.5,1\n1.5,2\n4.5,5\n2.5,3\n", "collinear"),
        ("0,0\n1,1\n", "3 distinct points"),
        ("a,b,c\n" + rows("{0},{1},{0}"), "--columns.*0 'a', 1 'b', 2 'c'"),
        ("across,upward,pressure\n" + rows("{0},{1},{0}"), "does not say which"),
        ("# u v kappa\n" + rows("{0} {1} {0}"), "does not say which"),
        ("i,j\n" + CSV, "named like an index"),
        ("1.5 2 3 1 2\n4 1 5 2 3\n2 7 1 8 2\n", "one point in a row"),
        ("Radius (mm),Azimuth (deg)\n" + CSV, "polar"),
        ("# theta r\n" + rows("{} {}"), "polar"),
        ("r,theta\n" + CSV, "polar"),
        (rows("0.{i},{},{}"), "Column 0 never turns back.*--columns"),
        (rows("0.{i},{},{}").replace("0.2,", "0.1,"), "Column 0 never turns back"),
        (rows("7 {} {}"), "like a label"),
        ("x,y,x,y\n" + rows("{0},{1},{0},{1}"), "same axis"),
        (CSV.replace(".", ","), "decimals as well as columns"),
        ("x,y\n" + CSV.replace(".", ","), "decimal"),
        (rows("{};{}").replace("0.25", "0,25"), "decimal point.*decimal comma"),
        ("1,500\t2,000\n3,000\t1,000\n1,000\t1,000\n", "decimals or thousands"),
        ("0,1\n" + rows("{},{}", fc.shapes.circle(9, 50).points), "or a header"),
        (b"PK\x03\x04\x00\x00\x08" + bytes(range(1, 99)), "binary"),
    ],
)
def test_a_bad_or_ambiguous_table_names_its_cause(content, cause):
    with pytest.raises(fc.InputError, match=f"(?s)curve.txt.*{cause}"):
        read(content)


@pytest.mark.parametrize("columns", ["c,A", "2,0", [2, 0], ["c", "a"]])
def test_columns_settle_an_ambiguity(columns):
    assert read("a,b,c\n" + rows("{1},9,{0}"), columns=columns) == POINTS


@pytest.mark.parametrize("header", ["x,y,height", "x,y,W (mm)", "E,N,H"])
def test_columns_that_are_left_out_are_reported(header):
    with pytest.warns(fc.AccuracyWarning, match="not taken as coordinates"):
        assert read(header + "\n" + rows("{},{},7")) == POINTS


def test_a_line_with_the_size_of_the_table_is_no_point():
    circle = fc.shapes.circle(nodes=40).points.tolist()
    assert read("40 2\n" + rows("{} {}", circle)) == circle


def test_an_open_curve_is_closed_with_a_warning():
    arc = fc.shapes.circle(nodes=40).points[:25].tolist()
    with pytest.warns(fc.AccuracyWarning, match="looks open"):
        assert read(rows("{},{}", arc)) == arc


def test_both_airfoil_orders_give_one_curve():
    upper, lower = [[0, 0], [0.2, 0.1], [0.6, 0.08], [1, 0]], [[0, 0], [0.4, -0.03], [1, 0]]
    lednicer = "MY FOIL\n 4. 3.\n\n" + rows("{} {}", upper) + "\n" + rows("{} {}", lower)
    selig = "MY FOIL\n" + rows("{} {}", upper[::-1] + lower[1:])
    assert read(lednicer) == read(selig) == [*upper[::-1], lower[1]]
    with pytest.raises(fc.InputError, match="announces 5 and 3"):
        read(lednicer.replace("4.", "5."))


def test_several_curves_are_listed_and_one_is_picked():
    other = (np.array(POINTS) + 9).tolist()
    by_blanks = rows("{} {}", POINTS + POINTS[:1]) + "\n" + rows("{} {}", other + other[:1])
    by_column = "curve,x,y\n" + rows("inner,{},{}") + rows("outer,{},{}", other)
    by_time = "t,x,y\n" + rows("0.5,{},{}") + rows("2.5,{},{}", other)
    by_comment = by_blanks.replace("\n\n", "\n# outer\n")
    by_header = "x y\n" + by_blanks.replace("\n\n", "\nx y\n")
    for content in (by_blanks, by_column, by_time, by_comment, by_header):
        with pytest.raises(fc.InputError, match=r"(?s)2 curves.*--component.*1: \d points"):
            read(content)
        assert read(content, component=1) == other
    assert read(by_column, component="Outer") == other


def test_a_huge_file_is_refused_unread():
    with open("huge.csv", "wb") as file:
        file.truncate(10**9)
    with pytest.raises(fc.InputError, match="larger than 200 MB"):
        fc.read_curve("huge.csv")


@given(
    seed=st.integers(0, 1000),
    dimension=st.integers(2, 6),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "|"]),
    exponent=st.integers(-15, 15),
)
@pytest.mark.filterwarnings("ignore:.*(looks open|out of order|other quantity)")
def test_floats_read_back_exactly(seed, dimension, separator, exponent):
    points = (np.random.default_rng(seed).normal(size=(20, dimension)) * 10.0**exponent).tolist()
    assert read(rows(separator.join(["{!r}"] * dimension), points)) == points


UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("repeats", [1, 20_000])
@pytest.mark.parametrize(
    ("name", "code"),
    [(name, code) for name in ("é", "5µm", "Å", "“côté”") for code in [*UNICODE, "cp1252"]]
    + [(name, code) for name in ("5μm", "試料") for code in UNICODE],
)
def test_a_name_keeps_its_letters_however_late_in_the_file(name, code, repeats):
    table = "curve,x,y\n" + rows(name + ",{},{}") + rows("b,{},{}", np.add(POINTS, 9).tolist())
    assert read(("# a comment\n" * repeats + table).encode(code), component=name) == POINTS


def test_the_mark_that_ends_a_dos_file_is_ignored():
    assert read(CSV + "\x1a") == POINTS
