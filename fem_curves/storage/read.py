"""Reads the run folders that `run_writer.py` writes.

The checkpoint has the latest state, the history of the diagnostics and the times of the frames.
With the frame files it gives a `Record`, from which a `Result` is made or the run is resumed. The
summary adds the settings, the warnings and how the run ended.

Reading needs no FEniCSx, and runs no code from the folder.
"""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, carrying, computed_curve
from fem_curves.geometry.mesh import REVOLVED
from fem_curves.run.outcomes import CAUSES, Cause, Ending, RunWarning, WarningKind
from fem_curves.run.record import Observations, Record
from fem_curves.run.result import Result
from fem_curves.run.state import State
from fem_curves.storage import layout, vtk
from fem_curves.storage.migrate import old_ending, old_kind
from fem_curves.storage.records import MeshReader, events_from_json
from fem_curves.topology.network import Network, computed_network

#: The exceptions that reading a missing, truncated or malformed file can raise.
READ_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    BadZipFile,
    ParseError,
)


def read_result(folder: Path) -> Result:
    record, ending = read_run(folder)
    return record.result(ending)


def read_summary(folder: Path) -> dict[str, Any]:
    """Read a folder's summary.json, and check that this version knows its format."""
    path = folder / layout.SUMMARY
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no {layout.SUMMARY}.")
    try:
        summary: dict[str, Any] = json.loads(path.read_bytes())
        version, _ = summary["format_version"], summary["settings"]
    except READ_ERRORS:
        raise InputError(f"{path} is damaged, or was not written by fem_curves.") from None
    if version not in layout.FORMAT_VERSIONS:
        raise InputError(
            f"{folder} has format {version!r}, and this version reads formats up to "
            f"{layout.FORMAT_VERSIONS[-1]}. Upgrade fem_curves."
        )
    return summary


def read_run(folder: Path) -> tuple[Record, Ending]:
    """Read the record of a run and its ending, which is `NOT_ENDED` if the run saved no ending."""
    summary = read_summary(folder)
    try:
        record = _read_record(folder, summary["settings"])
        # After a kill, or while the run goes on, the checkpoint can be ahead of the summary.
        if summary["status"] == layout.RUNNING or summary["steps"] != record.steps:
            return record, Ending.at(record.latest.t, Cause.NOT_ENDED)
        record.warnings = read_warnings(summary)
        errors = summary.get("errors", {}).items()
        record.errors = {
            name: math.inf if error is None else float(error) for name, error in errors
        }
        if "cause" not in summary:
            return record, old_ending(summary, record.frames[0], record.latest)
        place = None if summary["place"] is None else np.array(summary["place"], float)
        cause = CAUSES[summary["cause"]]
        return record, Ending(cause, summary["message"], place, summary["stopped_by"])
    except READ_ERRORS as error:
        raise InputError(f"The run folder {folder} is damaged: {error}") from None


def read_warnings(summary: dict[str, Any]) -> list[RunWarning]:
    """The warnings in a summary. Where a warning's kind was not saved, it is inferred."""
    texts = summary["warnings"]
    kinds = summary.get("warning_kinds", [])
    kinds = [*map(WarningKind, kinds), *map(old_kind, texts[len(kinds) :])]
    return [RunWarning(kind, text) for kind, text in zip(kinds, texts, strict=True)]


def read_given_curve(folder: Path, closed: bool) -> Curve:
    """Read the curve that the user gave to a run, with any initial values of its fields."""
    try:
        with open(folder / layout.GIVEN, "rb") as file, np.load(file, allow_pickle=False) as saved:
            mesh = vtk.saved_mesh(saved["x"], int(saved["degree"]), saved.get("cell_ends"), closed)
            return carrying(computed_curve(mesh, saved["x"]), _fields_in(saved))
    except READ_ERRORS as error:
        raise InputError(f"The run folder {folder} is damaged: {error}") from None


def read_given_network(folder: Path, settings: dict[str, Any]) -> Network:
    """Read the network with which a run began, before any adaptive mesh was fitted to it."""
    try:
        with open(folder / layout.GIVEN, "rb") as file, np.load(file, allow_pickle=False) as saved:
            reader, x = MeshReader(settings[layout.NETWORK]), saved["x"]
            return computed_network(reader.mesh(saved.__getitem__, int(saved["degree"]), len(x)), x)
    except READ_ERRORS as error:
        raise InputError(f"The run folder {folder} is damaged: {error}") from None


def _fields_in(saved: Any) -> dict[str, Any]:
    """The nodal values of each field in an open .npz file, by the field's name."""
    names = (key for key in saved if key.startswith(layout.FIELD))
    return {key.removeprefix(layout.FIELD): saved[key] for key in names}


def _observations(saved: dict[str, float]) -> Observations:
    """Restore what the monitors had observed. Unknown names are dropped, and missing ones default.

    A checkpoint from another release may have other names than `Observations` has.
    """
    known = vars(Observations())
    return Observations(**{name: value for name, value in saved.items() if name in known})


def _read_record(folder: Path, settings: dict[str, Any]) -> Record:
    """Read the checkpoint and the frames that it lists, and check that their sizes agree."""
    with open(folder / layout.CHECKPOINT, "rb") as file, np.load(file, allow_pickle=False) as saved:
        x = saved["x"]
        degree, closed = settings["run"]["degree"], "ends" not in settings["run"]
        network = MeshReader(settings[layout.NETWORK]) if layout.NETWORK in settings else None
        mesh = (
            network.mesh(saved.__getitem__, degree, len(x))
            if network
            else vtk.saved_mesh(x, degree, saved.get("cell_ends"), closed)
        )
        fields = _fields_in(saved)
        latest = State(float(saved["t"]), mesh, x, saved["y"], fields)
        previous = None
        if (prefix := layout.PREVIOUS) + "t" in saved:
            old = {key.removeprefix(prefix): saved[key] for key in saved if key.startswith(prefix)}
            previous = State(float(old["t"]), mesh, old["x"], old["y"], _fields_in(old))
        names = saved["names"].tolist()
        frames = [
            vtk.read_frame(
                folder / vtk.frame_name(index), t, x.shape[1], degree, fields, closed, network
            )
            for index, t in enumerate(saved["frame_times"].tolist())
        ]
        for frame in [*frames, latest]:
            fits = "adaptive" in settings["run"] or bool(network) or frame.points.shape == x.shape
            fits &= all(values.shape == (len(frame.points),) for values in frame.fields.values())
            if not fits or frame.y.shape != frame.points.shape:
                raise ValueError("its frames differ in size.")
        if settings.get(layout.REVOLVED):
            *frames, latest = (
                replace(each, mesh=replace(each.mesh, measure=REVOLVED))
                for each in (*frames, latest)
            )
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
            observations=_observations(json.loads(str(saved["health"]))),
        )
