"""Runs through pinch-off: ordinary runs, each cut into the next ones where it ends in a contact."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_curves import limits
from fem_curves.curves.birth import Birth
from fem_curves.curves.curve import Curve, carrying, mesh_of
from fem_curves.curves.cutting import AXIS, cut, mean_thickness
from fem_curves.curves.inheriting import inherited
from fem_curves.curves.profiles import mean_radius, neck_radius
from fem_curves.driver.hooks import Hooks
from fem_curves.driver.overlaps import overlap_warnings
from fem_curves.driver.resumption import Resumption
from fem_curves.errors import InputError
from fem_curves.flows.boundary import side_name
from fem_curves.flows.ends import End, OnAxis
from fem_curves.flows.fields import declared_fields
from fem_curves.flows.interface import revolves
from fem_curves.runs.adaptive import Adaptive
from fem_curves.runs.any_run import Run
from fem_curves.runs.ending import CONTACTS, Cause, Ending, Status
from fem_curves.runs.pieces import CUT, REMAINS, VANISHED, Pieces, Split
from fem_curves.runs.plan import Plan, default_tol, make_plan
from fem_curves.runs.result import Result, frame_of
from fem_curves.runs.run_warnings import RunWarning, WarningKind, kinds_of, texts_of
from fem_curves.runs.schedule import ByChange
from fem_curves.runs.state import State
from fem_curves.runs.stops import SelfContact
from fem_curves.stepping.bdf import BDF
from fem_curves.storage import piece_folder
from fem_curves.storage.end_settings import holds_code
from fem_curves.storage.loading import holds_a_run
from fem_curves.storage.run_reader import read_result
from fem_curves.storage.settings import settings_of

#: Runs one piece's plan in its folder, or with a `Resumption` goes on from what that holds.
type Launch = Callable[[Plan, Path | None, Resumption | None, Hooks], Run]


class _CannotWrite(OSError):
    """The index cannot be written. An `OSError` in a user's callback must not pass for this."""


class Family:
    """`out` is locked by the caller. `saved` has the entries of its index, if it is resumed."""

    def __init__(
        self,
        plan: Plan,
        out: Path | None,
        hooks: Hooks,
        launch: Launch,
        saved: list[dict[str, Any]] | None = None,
    ) -> None:
        self.plan, self.out, self._launch = plan, out, launch
        self._hooks, self._fresh = replace(hooks, second_try=None), saved is None
        #: One for each piece, in the order of their folders.
        self.entries = saved or []
        self._results: dict[int, Result] = {}
        self._plans: dict[int, Plan] = {}
        self._splits: list[Split] = []
        self._warnings: list[RunWarning] = []
        self._unfinished: Ending | None = None

    def run(self) -> Pieces:
        first = replace(self.plan, stops=[*self.plan.stops, SelfContact()], pieces=False)
        try:
            self._run_piece(first, None, 0)
            while not self._unfinished and (touching := self._touching()):
                self._cut(min(touching, key=self._end_of))
        except KeyboardInterrupt:
            if not self._results:
                raise
            self._unfinished = Ending.of(Cause.REQUEST)
        except _CannotWrite as error:
            if not self._results:
                raise InputError(f"Cannot write to the folder {self.out}: {error}.") from None
            self._unfinished = Ending.of(Cause.WRITE_FAILED, error)
        return self._concluded()

    def _touching(self) -> list[int]:
        return [k for k in self._plans if self._results[k].cause in (*CONTACTS, Cause.PINCH_OFF)]

    def _chatters(self, number: int) -> bool:
        """Whether this piece and its last three forebears were closed and open by turns."""
        line = [number]
        while len(line) < 4 and (parent := self.entries[line[-1]]["parent"]) is not None:
            line.append(parent)
        closed = [self._results[k].final.closed for k in line]
        return closed in ([True, False] * 2, [False, True] * 2)

    def _end_of(self, number: int) -> float:
        return float(self.entries[number]["start"] + self._results[number].t)

    def _cut(self, number: int) -> None:
        plan, t = self._plans.pop(number), self._end_of(number)
        final, boundary = self._results[number].final, plan.boundary
        bed, whole = (each.bed if each else None for each in (boundary, self.plan.boundary))
        # One size for all, or each small piece would shed smaller ones for ever.
        size, given = mean_thickness(self._results[0].final, whole), self.plan.curve
        if revolves(plan.flow):  # A wire may have thinned to nothing by its first neck.
            size = mean_radius(mesh_of(given), given.points)
        tol = (self.plan.adaptive or Adaptive()).tol
        neck = neck_radius(final) if self._results[number].cause == Cause.PINCH_OFF else 0.0
        curves, places, grounds = cut(final, tol, size, bed, number > 0, neck)
        is_the_same = (
            len(curves) == 1 and curves[0].closed == final.closed and grounds[0] == (None, None)
        )
        if neck and not curves and "volume" not in plan.invariants:
            self.entries[number]["fate"] = VANISHED
            return
        is_the_same = is_the_same and curves[0].length >= final.length * (1 - 1e-12)
        if not curves or is_the_same or (len(curves) == 1 and self._chatters(number)):
            text = (
                f"At t = {t:.8g} the contact of piece {number} could not be cut, so that piece "
                "ends there. Unless it has closed round its substrate, or a pore in it opens and "
                "closes by turns, try a smaller tol."
            )
            self._warnings.append(RunWarning(WarningKind.NOT_CUT, text))
            return
        if len(self._results) + len(curves) > limits.MAX_PIECES:
            self._unfinished = Ending.of(Cause.PIECE_LIMIT, limits.MAX_PIECES)
            return
        self._splits += [Split(t, place) for place in places]
        lost = 1 - sum(curve.length for curve in curves) / final.length
        if number == 0 and not places and lost > 0.1:
            text = (
                f"At t = {t:.8g} the cut closed up {lost:.0%} of the curve, as too thin for the "
                "tolerance, and may have lost a piece or a hole. Use a smaller tol."
            )
            self._warnings.append(RunWarning(WarningKind.CUT_CLOSED_UP, text))
        self.entries[number]["fate"] = CUT
        evolving = {k: f for k, f in declared_fields(plan.flow).items() if f.initial is not None}
        values = frame_of(self._results[number], -1).fields
        final = carrying(final, {name: values[name] for name in evolving})
        curves = inherited(final, curves, [name for name, f in evolving.items() if f.conserved])
        for order, curve in enumerate(curves):
            turned = curve.closed and np.sign(curve.area) != (
                bed.side if bed else np.sign(final.area)
            )
            birth = Birth(t, bool(plan.birth.is_hole ^ (turned and bool(final.closed or bed))))
            ends = None if curve.closed else _ends_of_a_piece(plan, grounds[order])
            try:
                self._run_piece(self._plan_for(curve, birth, ends), number, order)
            except InputError as error:
                self._unfinished = Ending.of(Cause.PIECE_FAILED, t, error)
            if self._unfinished:
                return

    def _plan_for(self, curve: Curve, birth: Birth, ends: object) -> Plan:
        whole, adaptive = self.plan, self.plan.adaptive or Adaptive()
        scheme = whole.scheme if isinstance(whole.scheme, BDF) else BDF()
        times = [t - birth.t for t in whole.schedule.times if t > birth.t]
        # A contact at the very end still leaves a moment.
        left = max(whole.t_end - birth.t, 1e-16 * birth.t)
        return make_plan(
            curve,
            whole.flow,
            None if left == math.inf else left,
            scheme=scheme if whole.adaptive else replace(scheme, tol=default_tol(adaptive)),
            degree=whole.degree if whole.adaptive else None,
            save_at=ByChange(times=times),
            stop=[*whole.stops, SelfContact()],
            max_steps=whole.max_steps,
            mesh=adaptive,
            ends=ends,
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
        if result.cause == Cause.VANISHED:
            entry["fate"] = VANISHED
        if result.status == Status.INTERRUPTED:
            self._unfinished = Ending.of(Cause.REQUEST)
        if result.cause == Cause.WRITE_FAILED:
            self._unfinished = Ending(Cause.WRITE_FAILED, result.message)

    def _result(self, plan: Plan, number: int) -> Result:
        folder, given, hooks = self._folder_of(number), None, self._hooks
        if self._fresh and not number:
            hooks = replace(hooks, callback=self._take_over)
        else:
            self._write_index(None)
        if folder and not self._fresh and holds_a_run(folder):
            saved = read_result(folder)
            goes_on = (
                saved.status in (Status.FINISHED, Status.INTERRUPTED) and plan.t_end < math.inf
            )
            has_code = any(map(holds_code, saved.settings["run"].get("ends", ())))
            given = Resumption(
                t_end=max(plan.t_end, saved.t) if goes_on else None,
                flow=plan.flow,
                stop=plan.stops,
                ends=plan.boundary.ends if plan.boundary and has_code else None,
            )
        return self._launch(plan, folder, given, hooks).first

    def _folder_of(self, number: int) -> Path | None:
        return self.out and self.out / piece_folder.piece_folder(number)

    def _take_over(self, state: State) -> None:
        """The first piece's callback. An old run is removed only once the new one has started."""
        if self.out and not state.step:
            if piece_folder.holds_pieces(self.out):
                piece_folder.clear(self.out)
            self._write_index(None)
        if self._hooks.callback:
            self._hooks.callback(state)

    def _concluded(self) -> Pieces:
        # After an interruption, later pieces may only be on disk.
        for number in set(range(len(self.entries))) - set(self._results):
            if (folder := self._folder_of(number)) and holds_a_run(folder):
                self._results[number] = read_result(folder)
        pieces = [
            piece_folder.as_piece(self._results[k], self.entries[k]) for k in sorted(self._results)
        ]
        whole = Pieces(pieces, self._splits, (), settings_of(self.plan), self._unfinished)
        own = [
            RunWarning(kind, f"Piece {k}: {text}")
            for k, piece in enumerate(pieces)
            for kind, text in zip(piece.warning_kinds, piece.warnings, strict=True)
        ]
        warnings = [*self._warnings, *own, *overlap_warnings(whole)]
        whole = replace(whole, warnings=texts_of(warnings), warning_kinds=kinds_of(warnings))
        if self.out:
            del self.entries[len(pieces) :]
            try:
                piece_folder.write_views(self.out, whole)
                self._write_index(whole)
            except OSError as error:
                return replace(whole, unfinished=Ending.of(Cause.WRITE_FAILED, error))
        return whole

    def _write_index(self, ended: Pieces | None) -> None:
        if self.out:
            settings = settings_of(self.plan)
            try:
                piece_folder.write_index(self.out, settings, self.entries, self._splits, ended)
            except OSError as error:
                raise _CannotWrite(*error.args) from None


def _ends_of_a_piece(parent: Plan, grounds: tuple[int | None, int | None]) -> list[End]:
    on_the_axis = OnAxis(inside=side_name(parent.properties.orientation))
    return [
        parent.boundary.of_a_piece(k, cut) if parent.boundary and cut != AXIS else on_the_axis
        for k, cut in enumerate(grounds)
    ]
