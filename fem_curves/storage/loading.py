"""Reads a run folder. It needs no FEniCSx, and runs no code from the folder."""

import json
import math
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

import numpy as np

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.errors import InputError
from fem_curves.runs.frame import Frame
from fem_curves.runs.record import Record
from fem_curves.runs.result import Ending, Result, Status
from fem_curves.storage import layout, vtp

DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    BadZipFile,
    ParseError,
)


def load(folder: str | PathLike[str]) -> Result:
    """The run in `folder`, as far as it was saved. One that has not ended is `interrupted`."""
    record, ending = read_run(Path(folder))
    return record.result(ending)


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / layout.SUMMARY
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no {layout.SUMMARY}.")
    try:
        summary: dict[str, Any] = json.loads(path.read_bytes())
        version, _ = summary["format_version"], summary["settings"]
    except DAMAGE:
        raise InputError(f"{path} is damaged, or was not written by fem_curves.") from None
    if version not in layout.FORMAT_VERSIONS:
        raise InputError(
            f"{folder} has format {version!r}, and this version reads formats up to "
            f"{layout.FORMAT_VERSIONS[-1]}. Upgrade fem_curves."
        )
    return summary


def read_run(folder: Path) -> tuple[Record, Ending]:
    """The record of a run, and how it ended."""
    summary = read_summary(folder)
    try:
        record = _read_record(folder, summary["settings"])
        # After a kill, or while the run goes on, the checkpoint can be ahead of the summary.
        if summary["status"] == layout.RUNNING or summary["steps"] != record.steps:
            message = f"the run had not ended when it was saved, at t = {record.latest.t:.8g}"
            return record, Ending(Status.INTERRUPTED, message)
        record.warnings = list(summary["warnings"])
        errors = summary.get("errors", {}).items()
        record.errors = {
            name: math.inf if error is None else float(error) for name, error in errors
        }
        return record, Ending(Status(summary["status"]), summary["message"])
    except DAMAGE as error:
        raise InputError(f"The run folder {folder} is damaged: {error}") from None


def read_given_curve(folder: Path, closed: bool) -> Curve:
    """The curve that an adaptive run was given, of which its first frame is an approximation."""
    try:
        with open(folder / layout.GIVEN, "rb") as file, np.load(file, allow_pickle=False) as saved:
            mesh = vtp.saved_mesh(saved["x"], int(saved["degree"]), saved.get("cell_ends"), closed)
            return computed_curve(mesh, saved["x"])
    except DAMAGE as error:
        raise InputError(f"The run folder {folder} is damaged: {error}") from None


def _read_record(folder: Path, settings: dict[str, Any]) -> Record:
    with open(folder / layout.CHECKPOINT, "rb") as file, np.load(file, allow_pickle=False) as saved:
        x = saved["x"]
        degree, closed = settings["run"]["degree"], "ends" not in settings["run"]
        mesh = vtp.saved_mesh(x, degree, saved.get("cell_ends"), closed)
        fields = {
            key.removeprefix(layout.FIELD): saved[key]
            for key in saved
            if key.startswith(layout.FIELD)
        }
        latest = Frame(float(saved["t"]), mesh, x, saved["y"], fields)
        names = saved["names"].tolist()
        frames = [
            vtp.read_frame(folder / vtp.frame_name(index), t, x.shape[1], degree, fields, closed)
            for index, t in enumerate(saved["frame_times"].tolist())
        ]
        for frame in [*frames, latest]:
            fits = "adaptive" in settings["run"] or frame.points.shape == x.shape
            fits &= all(values.shape == (len(frame.points),) for values in frame.fields.values())
            if not fits or frame.y.shape != frame.points.shape:
                raise ValueError("its frames differ in size.")
        rows = [dict(zip(names, row, strict=True)) for row in saved["rows"].tolist()]
        return Record(
            settings=settings,
            frames=frames,
            latest=latest,
            latest_row=dict(zip(names, saved["latest_row"].tolist(), strict=True)),
            steps=int(saved["steps"]),
            rows=list(zip(saved["row_steps"].tolist(), rows, strict=True)),
            memory=json.loads(str(saved["health"])),
        )
