"""Runs every demo, and the code in the README and the manual."""

import re
import runpy
import warnings

import pytest
from helpers import ROOT, blocks, run_examples

import fem_curves as fc
from fem_curves.apps.main import parser

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
DEMO_SAYS = {
    "active_contour": "steady, within 0.0",
    "faceted_island": "The island is steady",
    "crystal": "above Wulff",
    "surfactant": "total 6.28",
    "trefoil": "Still knotted: True",
    "first_run": "steady",
    "from_scratch": "curve diffusion: length 8.88",
    "implicit_tension": "ImplicitTension: finished",
    "own_curve": "half_as_long fired",
    "paper_scheme": "dt = 1e-05: off by 9.",
    "rings_two_flows": "CurveShortening: singular",
    "squeezed": "2.00",
    "unfolding_time": "Growth rate: 0.00057",
    "wavy_substrate": "steady at x = 6.00",
    "vesicles": "reduced volume 0.652",
    "vesicle": "steady",
    "three_schemes": "Bao-Zhao: error",
    "moved_by_a_field": "The area has changed by",
    "two_phase_vesicle": "steady",
}


# The others compile flows of their own, or run for long.
QUICK = {"first_run", "own_curve", "vesicle", "README", "curve-files", "pieces", "run-folders"}


def cases(paths):
    return [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem not in QUICK))
        for path in paths
    ]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("demo", cases(sorted(ROOT.glob("demos/*.py"))))
def test_demo(demo, capsys):
    runpy.run_path(str(demo), run_name="__main__")
    assert DEMO_SAYS[demo.stem] in capsys.readouterr().out


@pytest.mark.parametrize(
    ("curve", "lam"),
    [(fc.shapes.tube(nodes=64), None), (fc.shapes.torus_knot(nodes=63), 0.5)],
    ids=["curve diffusion in the plane", "elastic flow in space"],
)
def test_the_scheme_from_scratch_is_the_packages_to_rounding(curve, lam):
    make_solver = runpy.run_path(str(ROOT / "demos/from_scratch.py"))["make_solver"]
    flow = fc.CurveDiffusion() if lam is None else fc.ElasticFlow(lam)
    with warnings.catch_warnings(action="ignore", category=fc.AccuracyWarning):
        ours = fc.evolve(curve, flow, 0.1, scheme=fc.SemiImplicit(1e-3)).final.points
    assert abs(ours - curve.points).max() > 0.01
    assert abs(make_solver(curve.points, 1e-3, lam)(100) - ours).max() < 1e-11


@pytest.mark.filterwarnings("ignore:OpenGL")
@pytest.mark.parametrize("page", cases(filter(blocks, PAGES)))
def test_examples_on_a_page_run_in_order(page, monkeypatch):
    run_examples(page, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for file, section in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        titles = re.findall(r"(?m)^#+ (.*)", target.read_text()) if section else [""]
        assert section in [
            re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles
        ]


def test_the_reference_has_every_public_name_and_flag():
    text = (ROOT / "docs/reference.md").read_text()
    commands = parser()._subparsers._group_actions[0].choices.values()
    flags = {
        flag for command in commands for flag in re.findall(r"--[a-z-]+", command.format_usage())
    }
    names = [*fc.__all__, *fc.shapes.__all__, *fc.flows.__all__, *flags]
    assert [name for name in names if name not in text] == []
    assert all(getattr(fc, name) for name in fc.__all__)


def test_the_manual_has_every_cause_and_kind_and_names_only_files_that_exist():
    text = "".join(page.read_text() for page in PAGES)
    assert [value for value in (*fc.Cause, *fc.WarningKind) if f"`{value}`" not in text] == []
    files = re.findall(r"`(\w+/[\w/]+\.(?:py|c))`", text)
    homes = (ROOT, ROOT / "fem_curves")
    assert [name for name in files if not any((home / name).exists() for home in homes)] == []
    table = (ROOT / "docs/architecture.md").read_text()
    folders = (path.parent.name for path in ROOT.glob("fem_curves/*/__init__.py"))
    assert [name for name in folders if f"| `{name}/` |" not in table] == []
