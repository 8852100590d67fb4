"""The schema of case files: what it refuses, and when it is loaded."""

import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import process

import fem_curves as fc

PAIR = "polygons = { a = [[-1,0],[0,0],[0,1],[-1,1]], b = [[0,0],[1,0],[1,1],[0,1]] }"
GRAINS, CIRCLE = 'shape = "voronoi"\ngrains = 5', 'shape = "circle"'
TWICE = 'between = [{regions = ["a", "b"], tension = 0.5}, {regions = [%s], tension = 0.7}]'


@pytest.mark.parametrize(
    ("curve", "flow", "run", "words"),
    [
        (f"{CIRCLE}\nnetwork = true", "", "", "circle is a single curve"),
        (f"{GRAINS}\nnetwork = false", "", "", "voronoi is a network"),
        ("network = true", "", "", "needs a shape, a file, edges or polygons"),
        (f'{GRAINS}\nperiodic = "no"', "", "", "periodic must be true or false, not 'no'"),
        (PAIR, TWICE % '"b", "a"', "", "2 flows for 'a' and 'b'"),
        (PAIR, TWICE % '"a", "b"', "", "2 flows for 'a' and 'b'"),
        (GRAINS, "surface = {tension = 3}", "", "flow.surface is for the edges beside the outside"),
        (PAIR, "", 'walls = "bx"', "Unknown wall 'bx'. Did you mean 'box'?"),
        (PAIR, "", "pieces = true", "A network has no setting 'pieces'"),
        (CIRCLE, "", 'walls = "box"', "Only a network"),
        (
            CIRCLE,
            "",
            "degre = 2\ncheck = 1",
            "Unknown key in [run] 'degre'. Did you mean 'degree'?",
        ),
        (CIRCLE, "", "degree = 2.5", "degree must be a whole number from 1 to 4, not 2.5"),
        (CIRCLE, "", "tol = nan", "tol must be a finite number"),
        (CIRCLE, "", 'adaptive = "yes"', "adaptive must be true, false, a tolerance or a table"),
        (CIRCLE, "", "stop = [1]", "stop must be steady, self-contact, a table or a list"),
        (CIRCLE, "", 'stop = {name = "steady", rigid = 1}', "rigid must be true or false"),
        (CIRCLE, "", 'walls = {name = "circle", hollow = "no"}', "hollow must be true or false"),
    ],
)
def test_a_faulty_case_file_is_refused_by_its_cause(cli, curve, flow, run, words):
    Path("case.toml").write_text(f"[curve]\n{curve}\n[flow]\n{flow}\n[run]\nt_end = 0.01\n{run}")
    status, _, errors = cli("run case.toml --out run --no-plots")
    assert status == 2 and words in errors
    assert not Path("run").exists()


def test_a_case_from_python_may_hold_tuples_and_numpy_values():
    def folder(degree, stop, times):
        run = {"t_end": 0.01, "degree": degree, "stop": stop, "save_at": times}
        case = {"curve": {"shape": "circle"}, "run": run, "sweep": {"curve.radius": [2]}}
        return fc.sweep(case, "out", plots=False)[0]["folder"]

    assert folder(np.int64(2), ("steady",), np.array([0.005])) == folder(2, ["steady"], [0.005])


def test_a_switch_may_be_0_or_1(cli):
    assert cli("run voronoi --grains 4 --periodic 0 --t-end 1e-6 --out run --no-plots")[0] == 0
    assert fc.load("run").settings["network"]["period"] == [0, 0]


def test_none_does_not_hide_a_misspelt_key():
    case = {"curve": {"shape": "circle"}, "run": {"t_end": 1, "tend": None}}
    with pytest.raises(fc.InputError, match="Did you mean 't_end'"):
        fc.sweep(case | {"sweep": {"curve.radius": [2]}}, "out")


def test_a_negative_flag_may_have_an_exponent(cli):
    assert cli("run rod --ends pinned --flux -1e-3 --t-end 1e-6 --out run --no-plots")[0] == 0
    assert fc.load("run").settings["run"]["ends"][0]["flux"] == -1e-3


def test_running_and_loading_from_python_need_no_pydantic():
    script = """import sys, fem_curves as fc
fc.evolve(fc.shapes.circle(nodes=32), fc.CurveDiffusion(), 0.01, out="run"), fc.load("run")
print("pydantic_core" in sys.modules)
fc.resume("run", 0.02)
print("pydantic_core" in sys.modules)"""
    assert process([sys.executable, "-c", script]).stdout.split() == ["False", "True"]
