"""Brings what older releases wrote into today's form. Nothing else knows an old format.

Folders are never rewritten for this: they are converted each time that they are read. The three
releases before 0.4.0 all call themselves 0.1.0, and wrote the formats 1 and 2. They

- recorded no causes, places or kinds of warnings, which are inferred here from their messages;
- recorded no region, chose their walls by a fixed rule, and measured some areas from the chord;
- named two built-in flows by the path of the package's own source file;
- cut some contacts otherwise, and named some cases of a sweep by another hash.

Those and 0.4.0, which wrote format 3, had other defaults: a mesh was fixed, material passed through
a fixed end, and a contact angle was for a tension of 1. These are stated here, so that a run goes
on as it began.

The patterns match what those releases wrote. Do not update them when a message is reworded.
"""

import json
import math
import re
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.contact import lowest_local_minimum, place_of_contact
from fem_curves.geometry.curve import Curve, mesh_of, middle_of
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.region import SIDES, Enclosure, WallPoint
from fem_curves.geometry.walls import Axis, CurvedWall, StraightWall, Wall, along, are_the_same
from fem_curves.run.outcomes import Cause, Status
from fem_curves.run.record import Observations, Record
from fem_curves.run.result import Result
from fem_curves.run.state import State, sharpest_node
from fem_curves.storage import layout, vtk
from fem_curves.storage.layout import Table
from fem_curves.storage.records import recorded_region, region_settings, stated_ends

# Regular expressions for the start of a message. They are tried in order, among the causes that
# have the run's status. The last pattern for each status is empty, and so matches any message.
_CAUSES = {
    Cause.END_TIME: "",
    Cause.REST: "",
    Cause.SELF_CONTACT: "the curve touches itself",
    Cause.SUBSTRATE_CONTACT: "the film touches its substrate",
    Cause.STOP_FUNCTION: "",
    Cause.VANISHED: "the curve shrinks to a point",
    Cause.OUTGREW_MESH: "the curvature outgrows the mesh",
    Cause.OUTGREW_STEP: "the curvature outgrows the time step",
    Cause.NODES_MET: "two nodes meet",
    Cause.BLOW_UP: "",
    Cause.NEVER_STOPPED: "no stop condition",
    Cause.STEP_LIMIT: "",
    Cause.NODE_LIMIT: "",
    Cause.TINY_CELLS: "the mesh needs cells",
    Cause.WRITE_FAILED: "the run folder could not",
    Cause.PIECE_LIMIT: "it needs over",
    Cause.PIECE_FAILED: "a piece could not start",
    Cause.EXCEPTION: "(?s).* was raised at t",
    Cause.STEP_FAILED: "",
    Cause.REQUEST: "",
}
# Regular expressions for the start of a warning, which are also tried in order.
_KINDS = {
    "coarse_mesh": "The mesh ",
    "no_second_try": "The run could not be repeated",
    "check_differs": "The check ended",
    "area_drift": "The area",
    "long_run": "The run lasted",
    "energy_rose": "The energy rose",
    "not_finite": ".* became NaN",
    "touching_at_start": "The curve touches",
    "cut_closed_up": r"At t = \S+ the cut",
    "overlap": r"Pieces \d+ and",
    "unstable_rest": "The rest is unstable",
    "missed_growth": "By t = ",
    "fed_waves": "From t = ",
    "thin_obstacle": "The flow switches",
    "curvature_jump": "The curvature grew",
    "early_singularity": "The singularity came",
    "other": "",
}
# With any of these keys of [run], a case's mesh was fixed unless it asked for an adaptive one.
_CHOSE_THE_MESH = {"degree", "scheme", "dt", "tol", "start", "adaptive"}
_PATH_IN_THE_PACKAGE = re.compile(r"(?:.*/)?fem_curves/flows/\w+\.py:(Gradient|Diffusive)Flow")


def flow_name(name: str) -> str:
    """The short name of a flow that `name` gives by a path in the package, or else `name`."""
    return found[1].lower() if (found := _PATH_IN_THE_PACKAGE.fullmatch(name)) else name


def summary(saved: Table) -> Table:
    """The content of a summary.json or a pieces.json, as far as that needs no frames."""
    settings, kinds = saved["settings"], saved.get("warning_kinds", [])
    if (name := flow_name(settings["flow"]["name"])) != settings["flow"]["name"]:
        settings["flow"]["name"] = name
        del settings["flow_sha256"]
    if saved["format_version"] < 4:
        _state_the_old_defaults(settings)
    saved["warning_kinds"] = [*kinds, *map(_kind, saved["warnings"][len(kinds) :])]
    if saved.get("unfinished") and "cause" not in saved:
        saved["cause"] = _cause(*saved["unfinished"])
    return saved


def _state_the_old_defaults(settings: Table) -> None:
    run = settings["run"]
    if not run.keys() & {"adaptive", "dt"} and run.get("start") != "projected":
        settings["curve"]["keep_nodes"] = True
    for end in (*run.get("ends", ()), *run.get("walls", ())):
        if end["name"] in ("pinned", "clamped", "own"):
            end.setdefault("flux", "free")
        if end["name"] in ("sliding", "own") and end.get("angle") != 90:
            end.setdefault("tension", 1.0)


def run_summary(saved: Table, first: State, last: State) -> Table:
    """Complete the `summary` of one run, with the help of its first and last frames."""
    settings, run = saved["settings"], saved["settings"]["run"]
    if _is_before_regions(saved) and first.mesh.dimension == 2 and layout.REGION not in settings:
        settings |= _region_settings(settings, first.curve)
        if "ends" in run and layout.REGION in settings:
            run["ends"] = stated_ends(run["ends"], settings[layout.REGION])
    if "cause" not in saved and saved["status"] != layout.RUNNING:
        cause = _cause(saved["status"], saved["message"])
        function = re.match("the stop function (.*) fired at t", saved["message"])
        place = _place(cause, settings, first, last)
        saved |= {"cause": cause, "place": place, "stopped_by": function and function[1]}
    return saved


def observations(saved: Table) -> Observations:
    """What the monitors had observed. Unknown names are dropped, and missing ones default."""
    return Observations(**{k: value for k, value in saved.items() if k in vars(Observations())})


def is_hole(entry: Table, piece: Result) -> bool:
    """Whether a piece is a hole. Old indices miss a void whose profile ends on the axis."""
    volume = piece.diagnostics.get("volume") if piece.settings.get(layout.REVOLVED) else None
    return bool(entry["is_hole"] if volume is None else volume[0] < 0)


def was_cut_alike(repeated: Curve, saved: Any) -> bool:
    """Whether repeating a cut has made the `saved` piece. Another release may cut otherwise."""
    gap = abs(repeated.points[[0, -1]] - saved.points[[0, -1]]).max()
    return repeated.closed == saved.closed and bool(gap < 1e-3 * saved.length)


def correct_history(folder: Path, record: Record, measure: Callable[[State], Table]) -> None:
    """Before a run is resumed, correct any areas and energies that it measured from the chord.

    `measure` gives the right diagnostics of a frame. The corrections are found at the frames, and
    interpolated between.
    """
    if not (
        record.settings.get(layout.REGION) and _is_before_regions(_json(folder / layout.SUMMARY))
    ):
        return
    names, now = (record.latest.mesh.measure.content_name, "energy"), measure(record.latest)
    if all(math.isclose(now[name], record.latest_row[name], rel_tol=1e-9) for name in names):
        return
    history, rows = record.history(), [measure(frame) for frame in record.all_frames()]
    times = [row["t"] for row in rows]
    for name in names:
        gaps = [row[name] for row in rows] - np.interp(times, history["t"], history[name])
        for _, row in record.rows:
            row[name] += float(np.interp(row["t"], times, gaps))
    record.latest_row = now


def outcome(saved: Table, folder: Path, ending_columns: Callable[[], Table]) -> Table:
    """The content of a case's outcome.json. `ending_columns` finds those from the case's run."""
    if layout.ENDING_COLUMNS not in saved:
        with suppress(InputError):  # The user may have deleted the run's frames.
            saved[layout.ENDING_COLUMNS] = ending_columns()
    if layout.VERSION not in (columns := saved.setdefault(layout.ENDING_COLUMNS, {})):
        with suppress(*layout.READ_ERRORS, StopIteration):
            first = next(folder.glob(f"**/{layout.SUMMARY}"))
            columns[layout.VERSION] = _json(first)["versions"]["fem_curves"]
    return saved


def _json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def _is_before_regions(saved: Table) -> bool:
    return bool(saved.get("versions", {}).get("fem_curves") == "0.1.0")


def _cause(status: str, message: str) -> Cause:
    return next(
        c for c, text in _CAUSES.items() if c.status == Status(status) and re.match(text, message)
    )


def _kind(warning: str) -> str:
    text = re.sub(r"^Piece \d+: ", "", warning)
    return next(kind for kind, start in _KINDS.items() if re.match(start, text))


def _place(cause: Cause, settings: Table, first: State, last: State) -> Array | None:
    """Find the contact or the singularity that ended a run. Other endings have no place."""
    if cause == Cause.SELF_CONTACT:
        thickness = max(stop.get("thickness", 0.0) for stop in settings["run"]["stop"])
        return place_of_contact(last.mesh, last.points, thickness)
    if cause == Cause.SUBSTRATE_CONTACT:
        region, walls = recorded_region(settings, first.curve)
        obstacles = dict.fromkeys(walls, (False, False))
        lowest = lowest_local_minimum(last.mesh, last.points - region.origin, obstacles)[1]
        return np.asarray(region.origin + lowest)
    if cause == Cause.VANISHED:
        return np.asarray(last.points.mean(axis=0))
    return last.points[sharpest_node(last)[0]] if cause.status == Status.SINGULAR else None


def _region_settings(settings: Table, first: Curve) -> Table:
    """The record of a run's walls and region, from its ends and the outlines of its curved walls.

    Where an end states no direction, its wall was the chord, or for a profile a plane across the
    axis. A run without walls needs no record.
    """
    origin, size, ends = middle_of(first), first.length, settings["run"].get("ends", ())
    x, axis = first.points - origin, [Axis(size)] * mesh_of(first).measure.has_axis
    curved = [
        CurvedWall.through(np.array(k) - origin, size) for k in settings.get(layout.OUTLINES, ())
    ]
    walls: list[Wall] = [*axis, *curved]
    end_walls: list[Wall | None] = [None, None]
    for k, end in enumerate(ends):
        if end["name"] == "on-axis":
            end_walls[k] = axis[0]
        elif "on" in end and curved:
            end_walls[k] = min(curved, key=lambda each: abs(float(each.heights(x[-k]))))
        elif end["name"] in ("sliding", "mirror"):
            direction = np.array(end["direction"] or ((1.0, 0.0) if axis else x[-1] - x[0]))
            up = along(direction / np.linalg.norm(direction))
            line = StraightWall(x[-k], up if up @ (x.mean(axis=0) - x[-k]) > 0 else -up, size)
            line.condition = end  # A wall without one is not drawn.
            known = (wall for wall in walls[len(axis) :] if are_the_same(wall, line, x[-k]))
            end_walls[k] = next(known, line)
            walls += [line] * (end_walls[k] is line)
    if not walls:
        return {}
    contacts = [WallPoint(w, w.locate(x[-k])) if w else None for k, w in enumerate(end_walls)]
    enclosure = Enclosure(first, origin, walls, contacts)
    side = next((SIDES[end["inside"]] for end in ends if end.get("inside")), enclosure.side)
    return region_settings(enclosure.region(side), tuple(walls), tuple(end_walls))


class OlderCases:
    """Finds the folders of a sweep that an older release named by another hash.

    It is false if there are no such folders.

    Args:
        out: The sweep's folder.
        names: The folders of the present sweep's cases.
    """

    def __init__(self, out: Path, names: Iterable[str]) -> None:
        self._out = out
        self._names: set[str] = set()
        #: For each set of settings, the (initial length, folder) of its runs, in sorted order.
        self._by_settings: dict[str, list[tuple[float, str]]] = defaultdict(list)
        #: The recorded name and file digest of each built-in flow that was named by its path.
        self._flows_by_path: set[tuple[str, str]] = set()
        for name in {f"cases/{path.name}" for path in out.glob("cases/*")} - set(names):
            if not layout.holds_a_run(out / name):  # Only its outcome may be left.
                self._names.add(name)
            with suppress(*layout.READ_ERRORS):
                is_in_pieces = (out / name / layout.PIECES).exists()
                saved = _json(out / name / (layout.PIECES if is_in_pieces else layout.SUMMARY))
                # An older run that was resumed has the new format, and its old mesh stated.
                stated = {*saved["settings"]["curve"], *saved["settings"]["run"]}
                if saved["format_version"] >= 4 and not stated & {"keep_nodes", "dt", "pieces"}:
                    continue
                self._names.add(name)
                if flow_name(flow := saved["settings"]["flow"]["name"]) != flow:
                    self._flows_by_path.add((flow, saved["settings"]["flow_sha256"]))
                entry = float(saved["initial"]["length"]), name
                insort(self._by_settings[layout.settings_key(saved["settings"])], entry)

    def __bool__(self) -> bool:
        return bool(self._names)

    def find(self, case: Any) -> str | None:
        """The folder in which an older release ran a `Case`, or None if there is no such folder."""
        from fem_curves.storage.settings import settings_of

        curve, run = case.tables["curve"], case.tables["run"]
        is_open = not (curve.keys() & {"nodes", "keep_nodes"} or run.keys() & _CHOSE_THE_MESH)
        meshes = [run.get("adaptive", False)]
        if is_open and (run.get("pieces") or case.is_a_network):
            meshes.insert(0, True)  # It was fixed for a noisy curve, and in format 2 at first.
        for mesh in meshes:
            old = case if run.get("adaptive") else case.changed({"run.adaptive": mesh})
            settings = settings_of(plan := old.plan()[0])
            settings["curve"].pop("keep_nodes", None)
            if "tension" not in repr(run):
                for end in (*settings["run"].get("ends", ()), *settings["run"].get("walls", ())):
                    end.pop("tension", None)
            variants = [settings] + [
                settings | {"flow": settings["flow"] | {"name": flow}, "flow_sha256": digest}
                for flow, digest in self._flows_by_path
                if settings["flow"]["name"] == flow_name(flow)
            ]
            for name in map(old.folder_name, variants):
                if name in self._names:
                    return str(name)
        return self._with_the_same_nodes(plan, self._by_settings.get(layout.settings_key(settings)))

    def _with_the_same_nodes(
        self, plan: Any, entries: list[tuple[float, str]] | None
    ) -> str | None:
        """Among `entries`, a folder of format 1 with the plan's initial nodes, up to rounding.

        The initial length narrows down the candidates, so that few frames need to be read.
        """
        from fem_curves.fem.initial import initial_unknowns

        if not entries or plan.adaptive or plan.model.ends or plan.pieces:
            return None
        points = plan.model.initial.points
        if plan.start == "projected":
            problem = plan.problem()
            points = problem.units.x(problem.mesh.x(initial_unknowns(problem, points, True)))
        length = Curve(points, plan.degree).length
        rounding = 1e-12 * np.abs(points).max()
        first, last = (bisect_left(entries, (length * (1 + gap),)) for gap in (-1e-6, 1e-6))
        for _, name in entries[first:last]:
            with suppress(*layout.READ_ERRORS):
                saved = vtk.read_frame(self._out / name / vtk.frame_name(0), points.shape[1])
                if np.abs(saved["x"] - points).max() <= rounding:
                    return name
        return None
