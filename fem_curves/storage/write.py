"""Writes a run folder while the run goes on.

`Writer` is the monitor that saves frames and checkpoints. Each file is replaced atomically, and the
files are written in an order that leaves the folder fit to load and resume if the process is
killed. `docs/run-folders.md` defines the files, and `read.py` reads them.
"""

import io
import json
import math
import platform
import shutil
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fem_curves import __version__
from fem_curves.errors import InputError
from fem_curves.geometry.mesh import Mesh
from fem_curves.model.flow import declared_fields
from fem_curves.model.model import NetworkModel
from fem_curves.run.loop import Monitor, Step
from fem_curves.run.outcomes import Cause, Ending, RunWarning
from fem_curves.run.pieces import Piece, Pieces, Split
from fem_curves.run.plan import Plan
from fem_curves.run.record import Record
from fem_curves.run.result import Result, warnings_of
from fem_curves.run.state import State
from fem_curves.storage import layout, vtk
from fem_curves.storage.layout import (
    NETWORK,
    holds_pieces,
    number_table,
    occupied,
    piece_folder,
    write_whole,
)
from fem_curves.storage.read import read_summary
from fem_curves.storage.records import (
    events_as_json,
    network_settings,
    region_settings,
    table_of_events,
)
from fem_curves.storage.settings import settings_of
from fem_curves.topology.mesh import NetworkMesh

#: The wall-clock time between two saves, if there is no new frame.
CHECKPOINT_SECONDS = 10.0
#: The shortest wall-clock time between two saves, if there is a new frame. The pause is longer
#: where saving is slow, so that saving does not take over the run.
FRAME_SECONDS = 0.5
# Typical figures for a simple curve that comes to rest, for `expected_size`: the number of frames
# that `ByChange` saves, the nodes of an adaptive mesh, and the bytes of the diagnostics' history.
_USUAL_FRAMES, _USUAL_NODES, _USUAL_HISTORY = 17, 200, 60_000
# A ParaView collection of pieces is thinned to about this many times.
_MOST_TIMES = 1000


class SettingsRecorder(Monitor):
    """Writes the plan into the record's `settings`, as the tables and keys of a case file."""

    def __init__(self, plan: Plan[Any]) -> None:
        self._plan = plan

    def start(self, step: Step) -> None:
        step.record.settings = settings_of(self._plan)
        if adapted_at := step.record.observations.adapted_at:
            step.record.settings[layout.ADAPTED_AT] = adapted_at
        self.finish(step)

    def finish(self, step: Step) -> None:
        """Record the region, and the walls as far as they have been traced."""
        if isinstance(self._plan.model, NetworkModel):
            step.record.settings[NETWORK] = network_settings(self._plan.model.graph)
            return
        around = self._plan.model.boundary.surroundings
        if step.new.mesh.dimension == 2 and (around.walls or around.region.is_sided):
            step.record.settings |= region_settings(around.region, around.walls, around.end_walls)


class Writer(Monitor):
    """The monitor that saves a run to its folder: at the start, at intervals, and at the end.

    New frames are written before the checkpoint that lists them, so a checkpoint never refers to a
    missing file.

    The folder `path` has been created and locked by the caller. If it has none of the frames of
    `plan` yet, any run in it is replaced.
    """

    def __init__(self, path: Path, plan: Plan[Any]) -> None:
        self.path, self._plan = path, plan
        self._frames_due = self._checkpoint_due = 0.0

    def start(self, step: Step) -> None:
        """Save the initial state, after removing any run that this run replaces.

        The old run is not removed earlier, so that it survives if the new run cannot be set up.
        """
        try:
            if not step.record.frames_written:
                for path in [*layout.files_of_run(self.path), self.path / layout.SUMMARY]:
                    path.unlink(missing_ok=True)
                if given := _given_archive(self._plan):
                    write_whole(self.path / layout.GIVEN, given, durable=True)
            (self.path / "frames").mkdir(exist_ok=True)
            self._write_files(step.updated_record(), None)
            for path in layout.files_of_run(self.path):  # A run that has gone back leaves frames.
                if path.parent != self.path and int(path.stem[-6:]) >= len(
                    step.record.all_frames()
                ):
                    path.unlink()
        except OSError as error:
            raise InputError(f"Cannot write to the folder {self.path}: {error}.") from None

    def observe(self, step: Step) -> None:
        new_frames = len(step.record.frames) > step.record.frames_written
        due = self._frames_due if new_frames else self._checkpoint_due
        if not step.ending and time.monotonic() > due:
            self._save(step)

    def finish(self, step: Step) -> None:
        self._save(step)

    def _save(self, step: Step) -> None:
        """Save the run so far. If the files cannot be written, end the run."""
        try:
            self._write_files(step.updated_record(), step.ending)
        except OSError as error:
            step.end(Cause.WRITE_FAILED, error)

    def _write_files(self, record: Record, ending: Ending | None) -> None:
        """Bring every file up to date. Without an `ending`, the run is marked as running."""
        started = time.monotonic()
        frames, history = record.all_frames(), record.history()
        view = _view_of(record.latest.mesh)

        def write_frame(index: int, durable: bool) -> None:
            write_whole(self.path / vtk.frame_name(index), vtk.frame_xml(frames[index]), durable)
            if view:
                write_whole(self.path / view.name(index), view.xml(frames[index]))

        for index in range(record.frames_written, len(record.frames)):
            write_frame(index, durable=True)
        record.frames_written = len(record.frames)
        write_whole(self.path / layout.CHECKPOINT, _checkpoint(record), durable=True)
        if len(frames) > len(record.frames):  # The latest state is written only to be viewed.
            write_frame(len(frames) - 1, durable=False)
        frames_done = time.monotonic()

        # `check_free` takes derived files without a summary for the user's own, so the summary is
        # written before them. A summary with an ending is written last, when all else is complete.
        summary = _summary(record, ending)
        if ending is None:
            write_whole(self.path / layout.SUMMARY, summary, durable=True)
        derived = {
            layout.DIAGNOSTICS: number_table(history, np.column_stack(list(history.values()))),
            layout.FINAL: _table_of_nodes(record.latest),
            layout.COLLECTION: vtk.collection_xml([frame.t for frame in frames]),
        }
        if record.events:
            derived[layout.EVENTS] = table_of_events(record.events)
        if view:
            derived[view.collection] = vtk.collection_xml([f.t for f in frames], view.name)
        for name, text in derived.items():
            write_whole(self.path / name, text)
        if ending is not None:
            write_whole(self.path / layout.SUMMARY, summary, durable=True)

        now = time.monotonic()
        self._checkpoint_due = now + CHECKPOINT_SECONDS
        pause = max(FRAME_SECONDS, 10 * (now - frames_done), frames_done - started)
        self._frames_due = min(now + pause, self._checkpoint_due)


class _View(NamedTuple):
    """A second series of files, which is only for viewing."""

    collection: str
    name: Callable[[int], str]
    xml: Callable[[State], str]


def _view_of(mesh: Mesh) -> _View | None:
    """The series of a network's regions, or of a profile's surface of revolution."""
    if isinstance(mesh, NetworkMesh):
        return _View(layout.REGIONS, vtk.regions_name, vtk.regions_xml)
    if mesh.measure.has_axis:
        return _View(layout.SURFACES, vtk.surface_name, vtk.surface_xml)
    return None


def _given_archive(plan: Plan[Any]) -> bytes | None:
    """The content of given_curve.npz, or None if the first frame has all that was given."""
    model = plan.model
    if not (plan.adaptive or model.fields or isinstance(model, NetworkModel)):
        return None
    fields = {layout.FIELD + name: values for name, values in model.fields.items()}
    return _archive(model.mesh, x=model.initial.points, degree=model.mesh.degree, **fields)


def _table_of_nodes(frame: State) -> str:
    """The text of final.csv. For a network, a last column has the number of each node's edge."""
    names, values = layout.coordinate_names(frame.mesh.dimension), frame.points
    if isinstance(frame.mesh, NetworkMesh):
        names, values = [*names, "edge"], np.column_stack((values, frame.mesh.rho // 2))
    return number_table(names, values)


def expected_size(plan: Plan[Any]) -> tuple[int, int]:
    """Estimate the bytes and the number of files in a run's folder, if the curve does not split."""
    frames = 2 + len(plan.schedule.times) + _USUAL_FRAMES * plan.schedule.follows_change
    if isinstance(
        plan.model, NetworkModel
    ):  # Its regions take about as much room as a surface does.
        usual_nodes, fields, has_surfaces = 30 * plan.model.graph.edges, 2, True
    else:
        usual_nodes, fields = _USUAL_NODES, len(declared_fields(plan.model.flow))
        has_surfaces = plan.model.flow._fc_measure.has_axis
    nodes = usual_nodes if plan.adaptive else plan.model.initial.points.shape[0]
    numbers = 1 + 2 * max(3, plan.model.initial.points.shape[1]) + fields
    # In base 64, a float takes 32/3 bytes, and a node's index in the line takes about 6.
    frame = nodes * (numbers * 32 // 3 + 6 + 400 * has_surfaces)
    return (frames + 2) * frame + _USUAL_HISTORY, frames * (1 + has_surfaces) + 6


def add_check(folder: Path, result: Result) -> None:
    """Add to a saved summary the error estimates that `check=True` gave, and their warnings."""
    summary = json.loads((folder / layout.SUMMARY).read_bytes()) | {
        "errors": _finite_or_null(result.errors)
    }
    summary |= {"warnings": result.warnings, "warning_kinds": result.warning_kinds}
    try:
        write_whole(folder / layout.SUMMARY, json.dumps(summary, indent=2) + "\n", durable=True)
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error}.") from None


def check_free(path: Path, overwrite: bool) -> None:
    """Raise `InputError` if a new run in the folder `path` would destroy what it should not.

    `overwrite` allows a readable, ordinary run to be replaced, and nothing else.
    """
    if (path / layout.PIECES).exists():
        raise InputError(f"{path} holds a run in pieces, which only another can replace.")
    if (path / layout.SUMMARY).exists():
        try:
            read_summary(path)
        except InputError as error:
            raise InputError(f"{error} It will not be overwritten: use another folder.") from None
        if not overwrite:
            raise occupied(path)
    elif foreign := layout.derived_files(path):
        raise InputError(
            f"{foreign[0]} is not part of a run, and a run would replace it. Move it, or use "
            "another folder."
        )


def _archive(mesh: Mesh, **arrays: Any) -> bytes:
    """The content of an .npz file with `arrays`, and with those that describe the mesh."""
    content = io.BytesIO()
    np.savez(content, **arrays, **vtk.arrays_of(mesh))
    return content.getvalue()


def _arrays_of(state: State, prefix: str = "") -> dict[str, Any]:
    fields = {layout.FIELD + name: values for name, values in state.fields.items()}
    arrays = {"t": state.t, "x": state.points, "y": state.y} | fields
    return {prefix + name: values for name, values in arrays.items()}


def _checkpoint(record: Record) -> bytes:
    """The content of checkpoint.npz: the latest state, the history and the monitors' memory."""
    return _archive(
        record.latest.mesh,
        steps=record.steps,
        **_arrays_of(record.latest),
        **(_arrays_of(record.previous, layout.PREVIOUS) if record.previous else {}),
        frame_times=[frame.t for frame in record.frames],
        names=list(record.latest_row),
        latest_row=list(record.latest_row.values()),
        rows=[list(row.values()) for _, row in record.rows],
        row_steps=[step for step, _ in record.rows],
        health=json.dumps(asdict(record.observations)),
        **({"events": events_as_json(record.events)} if record.events else {}),
    )


def _finite_or_null(row: dict[str, float]) -> dict[str, float | None]:
    """Replace NaN and infinity, which JSON does not have, by None."""
    return {name: value if math.isfinite(value) else None for name, value in row.items()}


def _summary(record: Record, ending: Ending | None) -> str:
    """The text of summary.json."""
    libraries = ("numpy", "dolfinx", "ufl", "basix", "ffcx", "petsc4py", "mpi4py")
    summary = {
        "format_version": layout.FORMAT_VERSION,
        **layout.ending_fields(ending),
        "t": record.latest.t,
        "steps": record.steps,
        "warnings": [warning.text for warning in record.warnings],
        "warning_kinds": [warning.kind for warning in record.warnings],
        "initial": _finite_or_null(record.rows[0][1]),
        "final": _finite_or_null(record.latest_row),
        "settings": record.settings,
        "versions": {"fem_curves": __version__, "python": platform.python_version()}
        | {name: getattr(sys.modules.get(name), "__version__", None) for name in libraries},
    }
    return json.dumps(summary, indent=2) + "\n"


def check_free_for_pieces(folder: Path, overwrite: bool) -> None:
    """Raise `InputError` if a new run in pieces in `folder` would destroy what it should not."""
    if holds_pieces(folder):
        read_summary(folder)
        if not overwrite:
            raise occupied(folder)
        return
    taken = [*_derived_from_pieces(folder), *folder.glob(layout.SUMMARY)]
    if not overwrite:  # A kill can leave the first piece without an index.
        taken += folder.glob(f"pieces/*/{layout.SUMMARY}")
    if taken:
        raise InputError(f"{taken[0]} is not part of a run in pieces. Use another folder.")


def clear_pieces(folder: Path) -> None:
    """Remove the derived files of an old run, and the folders of its pieces after the first.

    The new run's first piece has already replaced the old first piece when this is called.
    """
    for path in _derived_from_pieces(folder):
        path.unlink()
    for number in range(1, len(read_summary(folder)["pieces"])):
        shutil.rmtree(folder / piece_folder(number), ignore_errors=True)


def write_index(
    folder: Path,
    settings: dict[str, Any],
    entries: list[dict[str, Any]],
    splits: list[Split],
    ended: Pieces | None,
    notes: Sequence[RunWarning],
) -> None:
    """Write pieces.json. `ended` is the result of the whole run, or None while the run goes on.

    Until then, its only warnings are the `notes` about the curve's file.
    """
    warnings = warnings_of(ended) if ended else notes
    why = ended.unfinished if ended else None
    index = {
        "format_version": layout.FORMAT_VERSION,
        **layout.ending_fields(ended.ending if ended else None),
        "running": ended is None,
        "unfinished": (why.status, why.message) if why else None,
        "warnings": [warning.text for warning in warnings],
        "warning_kinds": [warning.kind for warning in warnings],
        "splits": [[split.t, *split.place.tolist()] for split in splits],
        "pieces": entries,
        "settings": settings,
    }
    write_whole(folder / layout.PIECES, json.dumps(index, indent=2) + "\n", durable=True)


def write_totals(folder: Path, whole: Pieces) -> None:
    """Write the files that are derived from all pieces: totals.csv and the ParaView collections.

    The pieces save frames at different times, so at each time a collection shows the nearest frame
    of every piece that exists then.
    """
    totals = whole.totals
    write_whole(
        folder / layout.TOTALS, number_table(totals, np.column_stack(list(totals.values())))
    )
    times = np.union1d(whole.times[:: -(-len(whole.times) // _MOST_TIMES)], whole.t)
    collections = {layout.COLLECTION: vtk.frame_name}
    if whole.settings.get(layout.REVOLVED):
        collections[layout.SURFACES] = vtk.surface_name
    for collection, name in collections.items():
        entries = [
            (t, number, f"{piece_folder(number)}/{name(_nearest_frame(piece, t))}")
            for t in times.tolist()
            for number, piece in enumerate(whole.pieces)
            if piece.exists_at(t)
        ]
        write_whole(folder / collection, vtk.collection_of_parts(entries))


def _nearest_frame(piece: Piece, t: float) -> int:
    """The index of the piece's frame that is nearest to the time `t` of the whole run."""
    return int(np.abs(piece.span[0] + piece.times - t).argmin())


def _derived_from_pieces(folder: Path) -> list[Path]:
    return [*layout.derived_files(folder), *folder.glob(layout.TOTALS)]
