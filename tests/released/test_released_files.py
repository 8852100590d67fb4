"""Promise 2: released files open. The fixtures stand for users' files, and are never rewritten."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import ufl
from helpers import ROOT

import fem_curves as fc


@pytest.fixture(autouse=True)
def fixtures():
    shutil.copytree(ROOT / "tests/released/format_1", "old")
    shutil.copytree(ROOT / "tests/released/format_2", "two")
    shutil.copytree(ROOT / "tests/released/format_2_third_release", "three")
    shutil.copytree(ROOT / "tests/released/format_3", "four")


def assert_stays_finished(case, folder):
    """Every saved column stays, the seconds too, so nothing ran again. Each row gets its cause."""

    def table():
        with open(f"{folder}/results.csv", newline="") as file:
            return list(csv.DictReader(file))

    before, cases = table(), sorted(Path(folder, "cases").iterdir())
    Path(folder, "results.csv").unlink()
    fc.sweep(case, folder, plots=False)
    assert [{key: row[key] for key in before[0]} for row in table()] == before
    assert list(table()[0])[: len(before[0])] == list(before[0])
    assert {row["ending.cause"] for row in table()} == {"end_time"}
    assert sorted(Path(folder, "cases").iterdir()) == cases
    return before


def test_a_finished_run_of_format_1_opens_and_extends(cli):
    old = fc.load("old/run")
    assert (old.status, old.times.tolist(), old.points.shape) == (
        "finished",
        [0, 0.05, 0.1],
        (3, 24, 2),
    )
    assert old.final.points == pytest.approx(
        np.loadtxt("old/run/final.csv", delimiter=",", skiprows=1)
    )
    assert cli("run old/case.toml --t-end 0.2 --out new --no-plots")[0] == 0
    assert fc.resume("old/run", 0.2).points[-1] == pytest.approx(
        fc.load("new").points[-1], abs=1e-12
    )


def test_a_killed_run_of_format_1_opens_and_resumes():
    killed = fc.load("old/killed")
    assert (killed.status, killed.steps, killed.points.shape) == ("interrupted", 60, (3, 48, 3))
    table = np.loadtxt("old/killed/diagnostics.csv", delimiter=",", skiprows=1)
    assert np.array_equal(np.column_stack(list(killed.diagnostics.values())), table)

    resumed = fc.resume("old/killed")
    flow, scheme = fc.ElasticFlow(preserve="length"), fc.BDF(1e-9)
    whole = fc.evolve(
        killed.curve(0), flow, 5, degree=2, save_at=[0.001, 2], scheme=scheme, mesh=fc.Fixed()
    )
    assert (resumed.status, resumed.times.tolist()) == ("finished", [0, 0.001, 2, 5])
    assert resumed.points == pytest.approx(whole.points, abs=1e-7)


def test_a_finished_sweep_of_format_1_stays_finished():
    for row in assert_stays_finished("old/sweep.toml", "old/sweep"):
        saved = fc.load(Path("old/sweep", row["folder"]))
        assert saved.final.length == pytest.approx(float(row["length"]))


def test_an_adaptive_checked_run_of_format_2_opens_and_extends(cli):
    old = fc.load("two/run")
    assert (old.status, old.times.tolist(), old.degree) == ("finished", [0, 0.1, 0.2], 3)
    assert old.errors["area"] == pytest.approx(9.7e-4, rel=0.01)
    areas = [old.curve(k).area for k in range(3)]
    assert areas == pytest.approx(2 - 2 * np.pi * old.times, abs=1e-3)
    assert fc.resume("two/run", 1).t == pytest.approx(1 / np.pi, rel=2e-3)
    assert cli("run two/case.toml --out new --no-plots")[0] == 0


@pytest.mark.parametrize(("change", "done"), [(2e-16, 4), (1e-9, 2)])
def test_it_stays_finished_where_sines_round_otherwise(cli, monkeypatch, change, done):
    circle = fc.shapes._unit_circle
    monkeypatch.setattr(fc.shapes, "_unit_circle", lambda u: circle(u) * (1 + change))
    assert cli("sweep old/sweep.toml --out old/sweep --dry-run")[1].count("done ") == done


def test_a_finished_sweep_of_format_2_stays_finished():
    assert_stays_finished("two/case.toml", "two/sweep")


def test_a_film_and_a_run_in_pieces_of_format_2_open_and_extend():
    with pytest.warns(fc.AccuracyWarning, match="too coarse"):
        film = fc.resume("two/film", 0.02)
    assert (film.t, film.final.closed, film.final.nodes) == (0.02, False, 13)
    assert fc.load("two/pieces").splits[0].t == pytest.approx(697.6, abs=0.1)
    whole = fc.resume("two/pieces", 698)
    assert whole.t == 698 and [curve.area for curve in whole.final] == pytest.approx([50, 50], 1e-3)


def test_an_anisotropic_film_of_format_2_opens_and_extends():
    old = fc.load("two/crystal_film")
    assert (old.times.tolist(), list(old.fields)) == ([0, 0.1, 0.5], ["mu", "multiplier"])
    longer = fc.resume("two/crystal_film", 1)
    assert (longer.status, longer.times.tolist()) == ("finished", [0, 0.1, 0.5, 1])
    assert np.array_equal(longer.curve(2).points, old.final.points)
    assert longer.fields["mu"].shape == longer.points.shape[:2]
    flow, film = fc.AnisotropicDiffusion(0.04, rotation=0.3), fc.shapes.film(4, 1, 4)
    whole = fc.evolve(film, flow, 1, ends=fc.Sliding(120), mesh=fc.Adaptive())
    assert longer.final.points[[0, -1]] == pytest.approx(whole.final.points[[0, -1]], abs=2e-3)
    assert longer.diagnostics["energy"][-1] == pytest.approx(whole.diagnostics["energy"][-1], 1e-3)


def test_a_killed_run_in_pieces_of_format_2_opens_and_resumes():
    killed = fc.load("two/killed_pieces")
    assert (killed.status, len(killed.pieces), len(killed.splits)) == ("interrupted", 2, 1)
    whole = fc.resume("two/killed_pieces")
    assert (whole.status, whole.t, whole.splits[0].t) == ("finished", 720, killed.splits[0].t)
    assert [curve.area for curve in whole.final] == pytest.approx([50, 50], rel=1e-3)


def test_a_finished_sweep_in_pieces_of_format_2_stays_finished():
    assert_stays_finished("two/islands.toml", "two/islands")


@pytest.mark.parametrize(
    ("folder", "cause", "place", "kinds"),
    [
        ("two/endings/cusp", "blow_up", [-0.1729, 0], ["coarse_mesh"]),
        ("two/endings/contact", "self_contact", [3, 2], []),
        ("two/endings/grounded", "substrate_contact", [0, 0], []),
        ("two/film", "end_time", None, ["coarse_mesh"]),
        ("two/killed_pieces", "not_ended", None, []),
        ("two/pieces/pieces/0000", "self_contact", [0, 0], []),
        ("old/run", "end_time", None, []),
    ],
)
def test_older_folders_get_their_causes_places_and_kinds(folder, cause, place, kinds):
    old = fc.load(folder)
    assert (old.cause, list(old.warning_kinds)) == (cause, kinds)
    assert old.place is None if place is None else old.place == pytest.approx(place, abs=0.1)


def test_an_older_sweep_that_grows_has_a_cause_in_every_row():
    case = Path("two/case.toml")
    case.write_text(case.read_text().replace("[3]", "[3, 1]"))
    old, new = fc.sweep(case, "two/sweep", plots=False)
    assert (old["ending.cause"], new["ending.cause"]) == ("end_time", "vanished")


def test_an_older_half_film_goes_on_with_the_area_of_its_material():
    assert fc.load("two/half_film").diagnostics["area"][0] == pytest.approx(2.5)
    area = fc.resume("two/half_film", 0.002).diagnostics["area"]
    assert area == pytest.approx(np.full(len(area), 5.0), rel=0.01)


def test_an_older_groove_goes_on_with_the_side_that_it_was_given():
    assert fc.resume("two/groove", 0.2).final.length == pytest.approx(20.00715, abs=1e-5)


def test_a_run_of_the_third_release_with_a_users_energy_extends():
    class Heavy(fc.GradientFlow):
        def energy(self, g):
            return 1 + 0.2 * g.x[1] ** 2

    longer = fc.resume("three/own_energy", 0.1, flow=Heavy())
    whole = fc.evolve(fc.shapes.circle(nodes=48), Heavy(), 0.1, mesh=fc.Fixed())
    assert longer.times.tolist() == [0, 0.05, 0.1]
    assert longer.final.points == pytest.approx(whole.final.points, abs=1e-5)


def test_a_run_of_the_third_release_with_a_moving_end_extends():
    shaken = fc.Pinned(), fc.Pinned(at=lambda t: (1, 0.1 * ufl.sin(200 * t)))
    longer = fc.resume("three/shaken_rod", 0.006, ends=shaken)
    assert longer.times.tolist() == [0, 0.004, 0.006]
    assert longer.final.points[-1] == pytest.approx([1, 0.1 * np.sin(1.2)], abs=1e-7)


def test_a_surface_in_pieces_of_the_third_release_opens_and_extends():
    old = fc.load("three/wire_in_pieces")
    assert [(piece.cause, piece.fate) for piece in old.pieces] == [
        ("pinch_off", "cut"),
        ("end_time", "remains"),
    ]
    longer = fc.resume("three/wire_in_pieces", 5.2)
    assert (longer.t, longer.splits[0].t) == (5.2, old.splits[0].t)
    assert longer.totals["volume"][-1] == pytest.approx(2 * np.pi**2 * 1.005, rel=1e-4)


@pytest.mark.parametrize("flow", [None, fc.DiffusiveFlow()])
def test_a_folder_that_names_diffusive_flow_by_a_missing_source_file_extends(flow):
    summary = json.loads(Path("three/film_on_a_fibre/summary.json").read_text())
    recorded = summary["settings"]["flow"]["name"]
    assert not Path(recorded.rpartition(":")[0]).exists()
    longer = fc.resume("three/film_on_a_fibre", 0.02, flow=flow)
    assert (longer.status, longer.settings["flow"]["name"]) == ("finished", "diffusive")
    assert longer.final.length == pytest.approx(2.95277, abs=1e-4)


def test_a_folder_that_names_gradient_flow_by_a_missing_source_file_extends():
    circle = fc.resume("three/gradient_flow", 0.1).final
    assert np.linalg.norm(circle.points, axis=1) == pytest.approx(np.sqrt(0.8), abs=1e-3)


def test_a_finished_sweep_that_names_its_flow_by_a_missing_source_file_stays_finished():
    assert_stays_finished("three/sweep.toml", "three/sweep")


def test_an_older_film_resumes_twice_with_its_ends_given_again():
    """The migration states the wall and the side that the user's ends leave open."""
    flow, ends = fc.AnisotropicDiffusion(0.04, rotation=0.3), fc.Sliding(120)
    for t_end in (0.6, 0.7):
        longer = fc.resume("two/crystal_film", t_end, flow=flow, ends=ends)
        assert longer.t == t_end
        assert longer.diagnostics["area"] == pytest.approx(4, rel=1e-3)
    with pytest.raises(fc.InputError, match="cannot change"):
        fc.resume("two/crystal_film", 0.8, ends=fc.Sliding(100))


def test_a_network_with_events_of_format_3_opens_and_extends():
    old = fc.load("four/grains")
    assert [event.kind for event in old.events] == ["flip", "vanish"]
    assert (old.times.tolist(), len(old.network(0).areas), len(old.final.areas)) == (
        [0, 0.3, 0.6],
        10,
        9,
    )
    longer = fc.resume("four/grains", 0.65)
    assert [event.t for event in longer.events[:2]] == [event.t for event in old.events]
    for name, sides in old.final.sides.items():  # This is von Neumann's law.
        growth = longer.final.areas[name] - old.final.areas[name]
        assert growth == pytest.approx(0.05 * (sides - 6) * np.pi / 3, abs=1e-3)


def test_a_network_on_a_wall_of_format_3_opens_and_extends(cli):
    assert fc.load("four/on_a_wall").final.length == pytest.approx(5.5256675, rel=1e-7)
    longer = fc.resume("four/on_a_wall", 0.04)
    assert cli("run four/on_a_wall.toml --t-end 0.04 --out new --no-plots")[0] == 0
    assert longer.final.junctions == pytest.approx(fc.load("new").final.junctions, abs=1e-3)
    assert sum(longer.final.areas.values()) == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("name", ["sweep", "films"])
def test_a_finished_sweep_of_format_3_stays_finished(name):
    for row in assert_stays_finished(f"four/{name}.toml", f"four/{name}"):
        saved = fc.load(Path("four", name, row["folder"]))
        assert saved.diagnostics["energy"][-1] == float(row["energy"])


@pytest.mark.parametrize(
    "folder", ["two/film", "two/groove", "three/wire_in_pieces", "four/grains"]
)
def test_an_older_folder_is_drawn_without_being_rewritten(folder):
    def contents():
        return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}

    before = contents()
    fc.plot_overlay(fc.load(folder), "overlay.png")
    assert Path("overlay.png").stat().st_size > 5000 and contents() == before


@pytest.mark.parametrize("name", ["file", "ends"])
def test_a_sweep_with_the_old_defaults_stays_finished(name):
    """One resampled its file, and the other has an angle for a tension of 1."""
    assert_stays_finished(f"four/old_defaults/{name}.toml", f"four/old_defaults/{name}")
    (row,) = fc.sweep(f"four/old_defaults/{name}.toml", f"four/old_defaults/{name}", plots=False)
    assert row["package.version"] == "0.4.0"


def test_a_run_with_the_old_defaults_goes_on_with_them():
    """Its substrate was guessed, its angle is for a tension of 1, and its pin leaks."""
    assert fc.load("four/old_defaults/step").warning_kinds == ("angle_units", "guessed_geometry")
    fc.resume("four/old_defaults/step", 0.1)
    longer = fc.resume("four/old_defaults/step", 0.5, ends=(fc.Sliding(60), fc.Pinned()))
    found = longer.diagnostics["area"][-1], longer.final.length
    assert found == pytest.approx((2.85944, 3.49121), rel=1e-4)  # As in one run of 0.4.0.
