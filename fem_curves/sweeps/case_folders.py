"""Names the run folder of each case of a sweep, and finds folders that older releases named.

A case's folder is `cases/<hash>`, where the hash covers the settings that decide the result. A
sweep that is run again therefore finds the cases that it has done, while a changed setting leads to
a new folder. Older releases hashed some cases differently, and `LegacyFolders` finds those.
"""

import hashlib
import json
from bisect import bisect_left
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from fem_curves.curves.curve import Curve
from fem_curves.fem.first_curve import initial_unknowns
from fem_curves.runs.network_plan import AnyPlan
from fem_curves.runs.plan import Plan
from fem_curves.storage import layout, vtp
from fem_curves.storage.case import Case
from fem_curves.storage.flow_files import canonical_name
from fem_curves.storage.layout import Table
from fem_curves.storage.loading import recorded_settings
from fem_curves.storage.piece_folder import holds_pieces, read_index
from fem_curves.storage.run_reader import READ_ERRORS, read_summary
from fem_curves.storage.settings import settings_of


def folder_name(case: Case, plan: AnyPlan) -> str:
    """The folder of a case, relative to the sweep's folder, named by a hash of its settings.

    The hash covers the curve's description and not its nodes, whose last digits depend on the
    processor.
    """
    return _folder_name(case, settings_of(plan))


def _folder_name(case: Case, settings: Table) -> str:
    identity = _settings_key(settings) + _canonical_json(case.curve_description())
    return f"cases/{hashlib.sha256(identity.encode()).hexdigest()[:16]}"


class LegacyFolders:
    """An index of the case folders that an older release may have named by a different hash.

    It is false if there are no such folders.

    Args:
        out: The sweep's folder.
        names: The folders of the present sweep's cases, which are left out of the index.
    """

    def __init__(self, out: Path, names: Iterable[str]) -> None:
        self._out = out
        #: For each set of settings, the (initial length, folder) of its runs, in sorted order.
        self._by_settings: dict[str, list[tuple[float, str]]] = {}
        self._names = {f"cases/{path.name}" for path in out.glob("cases/*")} - set(names)
        #: The recorded name and file digest of each built-in flow that was named by its path.
        self._flows_by_path: set[tuple[str, str]] = set()
        for name in self._names:
            try:
                settings = recorded_settings(out / name)
                if canonical_name(flow := settings["flow"]["name"]) != flow:
                    self._flows_by_path.add((flow, settings["flow_sha256"]))
                summary = read_summary(out / name)
                entry = float(summary["initial"]["length"]), name
                self._by_settings.setdefault(_settings_key(summary["settings"]), []).append(entry)
            except READ_ERRORS:
                continue
        self._has_pieces = any(holds_pieces(out / name) for name in self._names)
        for entries in self._by_settings.values():
            entries.sort()

    def __bool__(self) -> bool:
        return bool(self._by_settings) or self._has_pieces

    def find(self, case: Case) -> str | None:
        """The folder in which an older release ran `case`, or None if there is no such folder."""
        if name := self._with_the_flow_named_by_path(case):
            return name
        if case.tables["run"].get("pieces") and case.leaves_the_mesh_open:
            return self._with_a_fixed_first_piece(case.changed({"run.adaptive": False}))
        return self._with_the_same_nodes(case.plan()[0])

    def _with_the_flow_named_by_path(self, case: Case) -> str | None:
        """Find a folder that recorded a built-in flow by the path and hash of its source file.

        See `canonical_name` for the flows that were recorded in this way.
        """
        for flow, file_digest in self._flows_by_path:
            settings = settings_of(case.plan()[0])
            if settings["flow"]["name"] == canonical_name(flow):
                settings |= {"flow": settings["flow"] | {"name": flow}, "flow_sha256": file_digest}
                if (name := _folder_name(case, settings)) in self._names:
                    return name
        return None

    def _with_a_fixed_first_piece(self, case: Case) -> str | None:
        """Find a completed run in pieces from a release whose default mesh for it was fixed.

        Those releases wrote no `cause` in the index. If the index has a cause, the user asked for
        the fixed mesh, and the run is a different case.
        """
        name = folder_name(case, case.plan()[0])
        has_ended = (self._out / name / layout.OUTCOME).exists()
        return name if has_ended and "cause" not in read_index(self._out / name) else None

    def _with_the_same_nodes(self, plan: AnyPlan) -> str | None:
        """Find a folder with the plan's settings and, up to rounding, its initial nodes.

        The initial length narrows down the candidates, so that few frames need to be read.
        """
        if (
            not isinstance(plan, Plan)
            or plan.adaptive
            or plan.boundary.ends
            or plan.pieces
            or not (entries := self._by_settings.get(_settings_key(settings_of(plan))))
        ):
            return None
        points = plan.curve.points
        if plan.start == "projected":
            problem = plan.problem()
            points = problem.units.x(problem.mesh.x(initial_unknowns(problem, points, True)))
        length = Curve(points, plan.degree).length
        rounding = 1e-12 * np.abs(points).max()
        first, last = (bisect_left(entries, (length * (1 + gap),)) for gap in (-1e-6, 1e-6))
        for _, name in entries[first:last]:
            try:
                saved = vtp.read_frame(
                    self._out / name / vtp.frame_name(0), 0, points.shape[1], plan.degree
                )
                if np.abs(saved.points - points).max() <= rounding:
                    return name
            except READ_ERRORS:
                continue
        return None


def _settings_key(settings: Table) -> str:
    """The settings as text that is equal for equal runs, wherever the flow's file lies."""
    # The path can be dropped, because `flow_sha256` identifies the file by its content.
    flow = settings["flow"] | {"name": settings["flow"]["name"].rpartition(":")[2]}
    return _canonical_json(settings | {"flow": flow})


def _canonical_json(table: Table) -> str:
    """JSON with sorted keys and every number as a float, so that 1 and 1.0 give the same text."""
    return json.dumps(json.loads(json.dumps(table, default=float), parse_int=float), sort_keys=True)
