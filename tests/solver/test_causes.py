"""Why a run ended, where, and the kinds of its warnings are values."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import limacon, warnings_expected

import fem_curves as fc

DIFFUSION, SHORTENING = fc.CurveDiffusion(), fc.CurveShortening()
CIRCLE = fc.Curve(fc.shapes.circle(nodes=64).points + np.array([2, 1]))
STRIP = fc.Curve([[0, 0], [100, 0], [100, 1], [0, 1]])
TO_CONTACT = {"stop": fc.SelfContact(), "mesh": fc.Adaptive(1e-3)}


def halved(state):
    return state.length - np.pi


@pytest.mark.parametrize(
    ("curve", "flow", "more", "cause", "place"),
    [
        (CIRCLE, SHORTENING, {"t_end": 0.1}, "end_time", None),
        (CIRCLE, DIFFUSION, {"stop": fc.Steady()}, "rest", None),
        (CIRCLE, SHORTENING, {"stop": halved}, "stop_function", None),
        (CIRCLE, SHORTENING, {"t_end": 1, "max_steps": 3}, "step_limit", None),
        (CIRCLE, SHORTENING, {"t_end": 1}, "vanished", [2, 1]),
        (STRIP, DIFFUSION, TO_CONTACT, "self_contact", [50, 0.5]),
        (
            fc.shapes.film(100, 0.5, 4),
            DIFFUSION,
            TO_CONTACT | {"ends": fc.Sliding()},
            "substrate_contact",
            [0, 0],
        ),
    ],
)
def test_a_result_and_its_folder_have_the_cause_and_the_place(curve, flow, more, cause, place):
    result = fc.evolve(curve, flow, out="run", **more)
    summary = json.loads(Path("run/summary.json").read_text())
    for run in (result, fc.load("run"), pickle.loads(pickle.dumps(result))):
        assert run.cause is fc.Cause[cause.upper()] and run.status is run.cause.status
        assert run.place is None if place is None else run.place == pytest.approx(place, abs=0.1)
        assert run.stopped_by == ("halved" if cause == "stop_function" else None)
    assert summary["cause"] == cause
    assert summary["place"] == (None if place is None else result.place.tolist())


@warnings_expected
def test_each_warning_has_its_kind():
    result = fc.evolve(limacon(16), DIFFUSION, 1, stop=fc.SelfContact(), out="run", mesh=fc.Fixed())
    assert result.warning_kinds == (fc.WarningKind.TOUCHING_AT_START, fc.WarningKind.COARSE_MESH)
    assert len(result.warnings) == 2 and fc.load("run").warning_kinds == result.warning_kinds
    whole = fc.evolve_pieces(
        fc.shapes.flower(nodes=20), DIFFUSION, 0.1, degree=1, out="pieces", mesh=fc.Fixed()
    )
    assert whole.warning_kinds == fc.load("pieces").warning_kinds == ("coarse_mesh",)
    assert json.loads(Path("pieces/pieces.json").read_text())["cause"] == whole.cause == "end_time"


def test_rewording_every_message_changes_no_decision(monkeypatch):
    for cause in fc.Cause:
        monkeypatch.setattr(cause, "words", "something happened")
    assert len(fc.evolve_pieces(STRIP, DIFFUSION, 700, mesh=fc.Adaptive(1e-3)).final) == 2
    gone = fc.evolve_pieces(CIRCLE, SHORTENING, 1, out="gone")
    assert gone.pieces[0].fate == "vanished" and "something" in gone.pieces[0].message
    assert fc.plot_snapshots(fc.load("gone")).axes[-1].get_title().startswith("vanishing")


def test_a_sweeps_table_ends_with_them():
    case = {"curve": {"shape": "circle", "keep_nodes": True}, "flow": {"name": "curve-shortening"}}
    case |= {"run": {"t_end": 1}, "sweep": {"curve.radius": [2, 1], "curve.nodes": [64, 6]}}
    rows = fc.sweep(case, "sweep", plots=False)
    table = list(csv.DictReader(Path("sweep/results.csv").read_text().splitlines()))
    assert list(table[0])[-5:-1] == ["folder", "ending.cause", "ending.place", "warning.kinds"]
    assert {row["package.version"] for row in table} == {fc.__version__}
    for each in (rows, table):
        assert [row["ending.cause"] for row in each] == ["end_time"] * 2 + ["vanished"] * 2
        assert [row["warning.kinds"] for row in each] == ["", "coarse_mesh"] * 2
    assert json.loads(table[2]["ending.place"]) == rows[2]["ending.place"]
    assert rows[2]["ending.place"] == pytest.approx([0, 0], abs=1e-6)
    assert table[0]["ending.place"] == "" and rows[0]["ending.place"] is None
