"""Runs through pinch-off: ordinary runs, each cut into the next ones where it ends in a contact."""

import math
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves import limits
from fem_curves.curves.birth import Birth
from fem_curves.curves.curve import Curve
from fem_curves.curves.cutting import cut, mean_thickness
from fem_curves.driver.overlaps import overlap_warnings
from fem_curves.driver.single import Instead, check_later, recorded_plan, resume_run, start_run
from fem_curves.errors import InputError
from fem_curves.flows.base import Flow
from fem_curves.runs.adaptive import Adaptive
from fem_curves.runs.pieces import CUT, REMAINS, VANISHED, Pieces, Split
from fem_curves.runs.plan import Plan, default_tol, make_plan
from fem_curves.runs.result import Result, Status
from fem_curves.runs.schedule import ByChange
from fem_curves.runs.state import State
from fem_curves.runs.stops import SelfContact
from fem_curves.runs.watchers.callback import Callback
from fem_curves.runs.watchers.events import touched_itself
from fem_curves.runs.watchers.singularities import blew_up
from fem_curves.stepping.bdf import BDF
from fem_curves.storage import layout, piece_folder
from fem_curves.storage.loading import load, read_run
from fem_curves.storage.locking import lock_folder
from fem_curves.storage.settings import settings_of


def start_pieces(
    plan: Plan,
    out: Path | None,
    overwrite: bool,
    callback: Callback | None,
    instead: Instead | None = None,
) -> Pieces:
    with nullcontext() if out is None else lock_folder(out):
        family = _Family(plan, out, callback, instead)
        if out:
            piece_folder.check_free(out, overwrite)
        return family.run(fresh=True)


def resume_pieces(
    folder: Path,
    t_end: float | None = None,
    flow: Flow | None = None,
    stop: object = None,
    callback: Callback | None = None,
    ends: object = None,
    instead: Instead | None = None,
) -> Pieces:
    """The cuts follow from the saved pieces, so they are simply made again."""
    with lock_folder(folder):
        index, first = piece_folder.read_index(folder), folder / piece_folder.piece_folder(0)
        record, _ = read_run(first)
        table = record.settings["run"] | {
            key: index["settings"]["run"][key] for key in ("t_end", "stop")
        }
        if t_end is not None:
            check_later(t_end, piece_folder.load(folder).t)
            table["t_end"] = t_end
        plan = recorded_plan(record, table | {"pieces": True}, first, flow, stop, ends)
        return _Family(plan, folder, callback, instead, index["pieces"]).run(fresh=False)


def _first_plan(whole: Plan) -> Plan:
    """The ordinary run of the given curve, up to its first contact."""
    return replace(whole, stops=[*whole.stops, SelfContact()], pieces=False)


@dataclass
class _Family:
    plan: Plan
    out: Path | None
    callback: Callback | None
    instead: Instead | None
    #: One for each piece, in the order of their folders.
    entries: list[dict[str, Any]] = field(default_factory=list)

    def run(self, fresh: bool) -> Pieces:
        self._results: dict[int, Result] = {}
        self._plans: dict[int, Plan] = {}
        self._splits: list[Split] = []
        self._warnings: list[str] = []
        self._unfinished: tuple[Status, str] | None = None
        self._fresh = fresh
        try:
            self._run_piece(_first_plan(self.plan), None, 0)
            while not self._unfinished and (touching := self._touching()):
                self._cut(min(touching, key=self._end_of))
        except KeyboardInterrupt:
            if not self._results:
                raise
            self._unfinished = Status.INTERRUPTED, "stopped on request"
        return self._concluded()

    def _touching(self) -> list[int]:
        return [k for k in self._plans if touched_itself(self._results[k])]

    def _end_of(self, number: int) -> float:
        return float(self.entries[number]["start"] + self._results[number].t)

    def _cut(self, number: int) -> None:
        plan, t = self._plans.pop(number), self._end_of(number)
        final, boundary = self._results[number].final, plan.boundary
        up = boundary.substrates[0].up if boundary and boundary.is_film else None
        # One size for all, or each small piece would shed smaller ones for ever.
        size = mean_thickness(self._results[0].final, self.plan.boundary is not None)
        curves, places = cut(
            final, (self.plan.adaptive or Adaptive()).tol, size, up, sheds=number > 0
        )
        if not curves or (len(curves) == 1 and curves[0].length >= final.length * (1 - 1e-12)):
            return  # It stays as an event.
        if len(self._results) + len(curves) > limits.MAX_PIECES:
            self._unfinished = (
                Status.FAILED,
                f"it needs over {limits.MAX_PIECES:,} pieces, the limit",
            )
            return
        self._splits += [Split(t, place) for place in places]
        lost = 1 - sum(curve.length for curve in curves) / final.length
        if number == 0 and not places and lost > 0.1:
            self._warnings.append(
                f"At t = {t:.8g} the cut closed up {lost:.0%} of the curve, as too thin for the "
                "tolerance, and may have lost a piece or a hole. Use a smaller tol."
            )
        self.entries[number]["fate"] = CUT
        for order, curve in enumerate(curves):
            turned = curve.closed and np.sign(curve.area) != np.sign(final.area)
            birth = Birth(
                t, bool(plan.birth.is_hole ^ (turned and (final.closed or up is not None)))
            )
            try:
                self._run_piece(self._plan_for(curve, birth), number, order)
            except InputError as error:
                self._unfinished = Status.FAILED, f"a piece could not start at t = {t:.8g}: {error}"
            if self._unfinished:
                return

    def _plan_for(self, curve: Curve, birth: Birth) -> Plan:
        whole, mesh = self.plan, self.plan.adaptive or Adaptive()
        scheme = whole.scheme if isinstance(whole.scheme, BDF) else BDF()
        times = [t - birth.t for t in whole.schedule.times if t > birth.t]
        # A contact at the very end still leaves a moment.
        left = max(whole.t_end - birth.t, 1e-16 * birth.t)
        return make_plan(
            curve,
            whole.flow,
            None if left == math.inf else left,
            scheme if whole.adaptive else replace(scheme, tol=default_tol(mesh)),
            whole.degree if whole.adaptive else None,
            ByChange(times=times),
            [*whole.stops, SelfContact()],
            max_steps=whole.max_steps,
            mesh=mesh,
            ends=whole.boundary.ends if whole.boundary and not curve.closed else None,
            birth=birth,
        )

    def _run_piece(self, plan: Plan, parent: int | None, order: int) -> None:
        known = [(entry["parent"], entry["order"]) for entry in self.entries]
        number = known.index((parent, order)) if (parent, order) in known else len(known)
        entry: dict[str, Any] = {"parent": parent, "order": order, "start": plan.birth.t}
        entry |= {"is_hole": plan.birth.is_hole, "fate": REMAINS}
        entry["t_end"] = None if self.plan.t_end == math.inf else self.plan.t_end
        self.entries[number : number + 1] = [entry]
        result = self._results[number] = self._result(plan, number)
        self._plans[number] = plan
        if result.status == Status.SINGULAR and not blew_up(result):
            entry["fate"] = VANISHED
        if result.status == Status.INTERRUPTED:
            self._unfinished = result.status, "stopped on request"

    def _result(self, plan: Plan, number: int) -> Result:
        instead = self._better_first_plan if self.instead and not number else None
        if not self.out:
            return start_run(plan, None, False, self.callback, instead, self.callback)
        folder = self.out / piece_folder.piece_folder(number)
        if self._fresh and not number:
            return start_run(plan, folder, True, self._take_over, instead, self.callback)
        self._write_index(running=True)
        if self._fresh or not (folder / layout.SUMMARY).exists():
            return start_run(plan, folder, True, self.callback, instead, self.callback)
        saved = load(folder)
        goes_on = saved.status in (Status.FINISHED, Status.INTERRUPTED) and plan.t_end < math.inf
        t_end = max(plan.t_end, saved.t) if goes_on else None
        ends = plan.boundary.ends if plan.boundary else None
        return resume_run(
            folder, t_end, plan.flow, plan.stops, self.callback, instead, self.callback, ends
        )

    def _take_over(self, state: State) -> None:
        """The first piece's callback. An old run is removed only once the new one has started."""
        if self.out and not state.step:
            if piece_folder.holds_pieces(self.out):
                piece_folder.clear(self.out)
            self._write_index(running=True)
        if self.callback:
            self.callback(state)

    def _better_first_plan(self, result: Result) -> Plan | None:
        better = self.instead(result) if self.instead else None
        return better and _first_plan(better)

    def _concluded(self) -> Pieces:
        if self.out:  # After an interruption, later pieces may only be on disk.
            for number in set(range(len(self.entries))) - set(self._results):
                if (
                    folder := self.out / piece_folder.piece_folder(number) / layout.SUMMARY
                ).exists():
                    self._results[number] = load(folder.parent)
        pieces = [
            piece_folder.as_piece(self._results[k], self.entries[k]) for k in sorted(self._results)
        ]
        whole = Pieces(pieces, self._splits, (), settings_of(self.plan), self._unfinished)
        found = [f"Piece {k}: {text}" for k, piece in enumerate(pieces) for text in piece.warnings]
        whole = replace(whole, warnings=(*self._warnings, *found, *overlap_warnings(whole)))
        if self.out:
            del self.entries[len(pieces) :]
            piece_folder.write_views(self.out, whole)
            self._write_index(running=False, warnings=whole.warnings)
        return whole

    def _write_index(self, running: bool, warnings: tuple[str, ...] = ()) -> None:
        assert self.out is not None
        index = {
            "running": running,
            "unfinished": self._unfinished,
            "warnings": warnings,
            "splits": [[split.t, *split.place.tolist()] for split in self._splits],
            "pieces": self.entries,
            "settings": settings_of(self.plan),
        }
        piece_folder.write_index(self.out, index)
