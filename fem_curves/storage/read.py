"""Reads the run folders that `write.py` writes.

The checkpoint has the latest state, the history of the diagnostics and the times of the frames.
With the frame files it gives a `Record`, from which a `Result` is made or the run is resumed. The
summary adds the settings, the warnings and how the run ended.

Reading needs no FEniCSx, and runs no code from the folder.
"""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, carrying, checked_degree, computed_curve
from fem_curves.geometry.mesh import REVOLVED, Array, Mesh
from fem_curves.run.outcomes import CAUSES, Cause, Ending, RunWarning, Status, WarningKind
from fem_curves.run.pieces import Piece, Pieces, Split, as_piece, gathered
from fem_curves.run.record import Record
from fem_curves.run.result import Result, amended
from fem_curves.run.state import State
from fem_curves.storage import layout, migrate, vtk
from fem_curves.storage.layout import Table
from fem_curves.storage.records import MeshReader, events_from_json
from fem_curves.topology.mesh import NetworkMesh
from fem_curves.topology.network import Network, computed_network

_KINDS = {kind.value: kind for kind in WarningKind}


def load(folder: str | PathLike[str]) -> Any:
    """Read a saved run from its folder.

    This needs no FEniCSx, and runs no code from the folder. It also works while the run is going
    on, or after the run was killed. The result then ends at the last checkpoint, and has the status
    `interrupted`.

    Args:
        folder: A run folder, such as the `out` of `evolve` or `evolve_pieces`, or the folder of
            one case of a sweep.

    Returns:
        A `Result`, a `NetworkResult`, or `Pieces` if the folder holds a run in pieces.

    Raises:
        InputError: If the folder holds no run, is damaged, or has a format that is newer than
            this version can read.

    Example:
        >>> import fem_curves as fc
        >>> curve = fc.shapes.ellipse(nodes=64)
        >>> result = fc.evolve(curve, fc.CurveDiffusion(), t_end=0.01, out="saved_run")
        >>> loaded = fc.load("saved_run")
        >>> print(loaded.status, loaded.t)
        finished 0.01
        >>> bool((loaded.final.points == result.final.points).all())
        True
    """
    return (_read_pieces if layout.holds_pieces(Path(folder)) else read_result)(Path(folder))


def read_result(folder: Path) -> Result:
    record, ending = read_run(folder)
    return record.result(ending)


def read_summary(folder: Path) -> Table:
    """Read a folder's summary.json, or its pieces.json, and check that its format is known."""
    path = folder / (layout.PIECES if layout.holds_pieces(folder) else layout.SUMMARY)
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no {layout.SUMMARY}.")
    try:
        saved = json.loads(path.read_bytes())
        if (version := saved["format_version"]) in range(1, layout.FORMAT_VERSION + 1):
            if path.name == layout.PIECES:
                _ = saved["pieces"], saved["splits"], saved["running"]
            return migrate.summary(saved)
    except layout.READ_ERRORS:
        raise InputError(f"{path} is damaged, or was not written by fem_curves.") from None
    raise InputError(
        f"{folder} has format {version!r}, and this version reads formats up to "
        f"{layout.FORMAT_VERSION}. Upgrade fem_curves."
    )


def recorded_settings(folder: Path) -> Any:
    """Read a saved run's settings, and check that they have `t_end` and `stop` for resuming it."""
    settings = read_summary(folder)["settings"]
    with _reading(folder, "its settings lack {}."):
        _ = settings["run"]["t_end"], settings["run"]["stop"]
    return settings


def read_run(folder: Path) -> tuple[Record, Ending]:
    """Read the record of a run and its ending, which is `NOT_ENDED` if the run saved no ending."""
    summary = read_summary(folder)
    with _reading(folder):
        record = _read_record(folder, summary["settings"])
        summary = migrate.run_summary(summary, record.frames[0], record.latest)
        # After a kill, or while the run goes on, the checkpoint can be ahead of the summary.
        if summary["status"] == layout.RUNNING or summary["steps"] != record.steps:
            return record, Ending.at(record.latest.t, Cause.NOT_ENDED)
        record.warnings = _warnings_in(summary)
        errors = summary.get("errors", {}).items()
        record.errors = {k: math.inf if error is None else float(error) for k, error in errors}
        place = None if summary["place"] is None else np.array(summary["place"], float)
        cause = CAUSES[summary["cause"]]
        return record, Ending(cause, summary["message"], place, summary["stopped_by"])


def read_notes(folder: Path) -> tuple[RunWarning, ...]:
    """The warnings of a saved run that came from reading its curve's file."""
    return tuple(k for k in _warnings_in(read_summary(folder)) if k.kind == WarningKind.CURVE_FILE)


def read_initial(folder: Path, record: Record) -> Curve | Network:
    """What a run was given: its curve with any initial fields, or its network."""
    first, settings = record.frames[0], record.settings
    needs_its_own = "adaptive" in settings["run"] or layout.NETWORK in settings
    if not (needs_its_own or (folder / layout.GIVEN).exists()):
        return first.curve
    with _reading(folder), _archive(folder / layout.GIVEN) as saved:
        x = saved["x"]
        mesh = _mesh_reader(settings)(saved.get, x, int(saved["degree"]))
        if isinstance(mesh, NetworkMesh):
            return computed_network(mesh, x)
        return carrying(computed_curve(mesh, x), _fields_in(saved))


def piece_of(result: Result, entry: Table) -> Piece:
    """Combine the result of a piece's own run with the piece's entry in the index."""
    start, end = entry["start"], entry["start"] + result.t
    if result.status == Status.FINISHED:
        end = entry["t_end"]  # The sum above may miss t_end by a rounding error.
    more = {"parent": entry["parent"], "fate": entry["fate"]}
    return as_piece(result, span=(start, end), is_hole=migrate.is_hole(entry, result), **more)


def _read_pieces(folder: Path) -> Pieces:
    """Read a run in pieces. If the run has not ended, read the pieces that it has saved so far."""
    index, pieces = read_summary(folder), []
    with _reading(folder):
        for number, entry in enumerate(index["pieces"]):
            path = folder / layout.piece_folder(number)
            if index["running"] and not (path / layout.SUMMARY).exists():
                break
            pieces.append(piece_of(read_result(path), entry))
        splits = [Split(float(t), np.array(place, float)) for t, *place in index["splits"]]
        why, warnings = (
            Ending.of(Cause.NOT_ENDED) if index["running"] else None,
            _warnings_in(index),
        )
        if index["unfinished"]:
            place = index.get("place") and np.array(index["place"], float)
            why = Ending(CAUSES[index["cause"]], index["unfinished"][1], place)
    if not pieces:
        raise InputError(f"The run in {folder} had not begun when it was saved.")
    return amended(gathered(pieces, splits, index["settings"], why), warnings)


def _read_record(folder: Path, settings: Table) -> Record:
    """Read the checkpoint and the frames that it lists, and check that their sizes agree."""
    with _archive(folder / layout.CHECKPOINT) as saved:
        x, fields, names = saved["x"], _fields_in(saved), saved["names"].tolist()
        mesh_from = partial(_mesh_reader(settings), degree=settings["run"]["degree"])
        latest = State(float(saved["t"]), mesh_from(saved.get, x), x, saved["y"], fields)
        previous = None
        if (prefix := layout.PREVIOUS) + "t" in saved:
            old = {key.removeprefix(prefix): saved[key] for key in saved if key.startswith(prefix)}
            previous = State(float(old["t"]), latest.mesh, old["x"], old["y"], _fields_in(old))
        frames = []
        for index, t in enumerate(saved["frame_times"].tolist()):
            arrays = vtk.read_frame(folder / vtk.frame_name(index), x.shape[1])
            points, own = arrays["x"], {name: arrays[name] for name in fields}
            frames.append(State(t, mesh_from(arrays.get, points), points, arrays["y"], own))
        observations = migrate.observations(json.loads(str(saved["health"])))
        may_change = "adaptive" in settings["run"] or layout.NETWORK in settings
        may_change |= bool(observations.adapted_at)
        for frame in [*frames, latest]:
            fits = may_change or frame.points.shape == x.shape
            fits &= all(values.shape == (len(frame.points),) for values in frame.fields.values())
            if not fits or frame.y.shape != frame.points.shape:
                raise ValueError("its frames differ in size.")
        rows = [dict(zip(names, row, strict=True)) for row in saved["rows"].tolist()]
        return Record(
            settings=settings,
            frames=frames,
            latest=latest,
            previous=previous,
            latest_row=dict(zip(names, saved["latest_row"].tolist(), strict=True)),
            steps=int(saved["steps"]),
            rows=list(zip(saved["row_steps"].tolist(), rows, strict=True)),
            events=events_from_json(str(saved.get("events", "[]"))),
            observations=observations,
            frames_written=len(frames),
        )


def _mesh_reader(settings: Table) -> Callable[..., Mesh]:
    """A function that rebuilds a mesh from a file's arrays by name, its nodes and its degree."""
    if layout.NETWORK in settings:
        return MeshReader(settings[layout.NETWORK]).mesh
    closed, is_a_profile = "ends" not in settings["run"], settings.get(layout.REVOLVED)

    def mesh_from(array: Callable[[str], Any], points: Array, degree: int) -> Mesh:
        if (own := array("cell_degree")) is not None:  # Formats 1 to 3 have one degree for all.
            degree = int(own[0])
        mesh = Mesh.of(points, checked_degree(degree, len(points), closed), closed)
        if (ends := array("cell_ends")) is not None:  # Those of a uniform mesh are not saved.
            rising = (np.diff(ends) > 0).all() and (ends[0], ends[-1]) == (0, 1)
            if ends.shape != mesh.cell_ends.shape or not rising:
                raise ValueError("its cells do not fit its nodes.")
            mesh = replace(mesh, cell_ends=ends.astype(float))
        return replace(mesh, measure=REVOLVED) if is_a_profile else mesh

    return mesh_from


def _warnings_in(summary: Table) -> list[RunWarning]:
    pairs = zip(summary["warning_kinds"], summary["warnings"], strict=True)
    return [RunWarning(_KINDS.get(kind, kind), text) for kind, text in pairs]


def _fields_in(saved: Any) -> dict[str, Any]:
    """The nodal values of each field in an open .npz file, by the field's name."""
    names = (key for key in saved if key.startswith(layout.FIELD))
    return {key.removeprefix(layout.FIELD): saved[key] for key in names}


@contextmanager
def _archive(path: Path) -> Iterator[Any]:
    with open(path, "rb") as file, np.load(file, allow_pickle=False) as saved:
        yield saved


@contextmanager
def _reading(folder: Path, reason: str = "{}") -> Iterator[None]:
    """Turn what a missing, truncated or malformed file raises into an `InputError`."""
    try:
        yield
    except layout.READ_ERRORS as error:
        raise InputError(f"The run folder {folder} is damaged: {reason.format(error)}") from None
