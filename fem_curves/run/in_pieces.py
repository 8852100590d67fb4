"""Runs through pinch-off: ordinary runs, each cut into the next ones where it ends in a contact."""

import math
import shutil
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from fem_curves import limits
from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, carrying, computed_curve, mesh_of
from fem_curves.geometry.measures import size_and_content
from fem_curves.geometry.profiles import neck_radius, neck_scale
from fem_curves.geometry.walls import Axis
from fem_curves.model.boundary import PieceOrigin, Surroundings
from fem_curves.model.flow import declared_fields
from fem_curves.model.model import CurveModel
from fem_curves.run import launch
from fem_curves.run.loop import Hooks
from fem_curves.run.meetings import Meeting, first_meeting
from fem_curves.run.outcomes import (
    CONCLUSIVE,
    CONTACTS,
    Cause,
    Ending,
    RunWarning,
    Status,
    WarningKind,
)
from fem_curves.run.pieces import CUT, REMAINS, VANISHED, Piece, Pieces, Split, gathered
from fem_curves.run.plan import Plan, default_tol, make_plan
from fem_curves.run.result import Result, amended, frames_of, warnings_of
from fem_curves.run.settings import Adaptive, ByChange, SaveAt, Schedule, SelfContact
from fem_curves.run.state import State
from fem_curves.stepping.bdf import BDF
from fem_curves.storage import write
from fem_curves.storage.layout import holds_a_run, holds_pieces, lock_folder, piece_folder
from fem_curves.storage.read import (
    load,
    piece_of,
    read_notes,
    read_result,
    read_run,
    read_summary,
    recorded_settings,
)
from fem_curves.storage.resumption import Resumption
from fem_curves.storage.settings import holds_code, settings_of
from fem_curves.topology.cutting import CutPiece, cut, inherited, subregions

# Two pieces that meet are run again with so many frames around that time, to find it exactly.
_FRAMES_AT_A_MEETING = 64


def start(plan: Plan[CurveModel], folder: Path | None, hooks: Hooks, *, overwrite: bool) -> Pieces:
    """Run `plan` from its initial curve, and then the pieces that it is cut into."""
    with lock_folder(folder) if folder else nullcontext():
        if folder:
            write.check_free_for_pieces(folder, overwrite)
        return _RunInPieces(plan, folder, hooks).run()


def resume(folder: Path, given: Resumption, hooks: Hooks) -> Pieces:
    """Replay the run in `folder`: resume each saved piece in turn, and make its cut again."""
    changes = {"t_end": given.end_of(folder), "stop": recorded_settings(folder)["run"]["stop"]}
    with lock_folder(folder):
        if given.t_end is not None:
            given.extends(load(folder).t)
        if (index := read_summary(folder)).get("cause") == Cause.PIECES_MET:
            return cast(Pieces, load(folder))
        first = folder / piece_folder(0)
        plan = given.plan(first, read_run(first)[0], pieces=True, **changes)
        plan = replace(plan, notes=read_notes(folder))
        return _RunInPieces(plan, folder, hooks, index["pieces"]).run()


def _schedule_of(save_at: SaveAt, plan: Plan[CurveModel]) -> Schedule:
    return Schedule(save_at, plan.t_end, plan.model.initial.points.size)


class _CannotWrite(OSError):
    """The index cannot be written. An `OSError` in a user's callback must not pass for this."""


class _RunInPieces:
    """Runs `plan`, and then the pieces that each contact cuts its curve into, one after another.

    The caller must have locked the folder `out`. `saved` has the entries of that folder's index, if
    the run is resumed.
    """

    def __init__(
        self,
        plan: Plan[CurveModel],
        out: Path | None,
        hooks: Hooks,
        saved: list[dict[str, Any]] | None = None,
    ) -> None:
        self.plan, self.out = plan, out
        self._hooks, self._fresh = hooks, saved is None
        self._quiet_hooks = Hooks(progress=hooks.progress)
        #: One for each piece, in the order of their folders.
        self.entries = saved or []
        self._results: dict[int, Result] = {}
        self._plans: dict[int, Plan[CurveModel]] = {}
        #: The pieces whose contact has been dealt with.
        self._done: set[int] = set()
        self._splits: list[Split] = []
        #: Each with the time of the cut that it is about.
        self._warnings: list[tuple[float, RunWarning]] = []
        self._unfinished: Ending | None = None

    def run(self) -> Pieces:
        first = replace(self.plan, stops=[*self.plan.stops, SelfContact()], pieces=False, notes=())
        try:
            self._run_piece(first, None, 0)
            while not self._unfinished and (touching := self._touching()):
                self._cut(min(touching, key=self._end_of))
            if not self._unfinished and (meeting := self._first_meeting()):
                self._end_at(meeting)
        except KeyboardInterrupt:
            if not self._results:
                raise
            self._unfinished = Ending.of(Cause.REQUEST)
        except _CannotWrite as error:
            if not self._results:
                raise InputError(f"Cannot write to the folder {self.out}: {error}.") from None
            self._unfinished = Ending.of(Cause.WRITE_FAILED, error)
        return self._concluded()

    def _pieces(self) -> list[Piece]:
        return [piece_of(self._results[k], self.entries[k]) for k in sorted(self._results)]

    def _first_meeting(self) -> Meeting | None:
        """The frames show roughly when two pieces meet. Both run again with more frames there."""
        curve, pieces = self.plan.model.initial, self._pieces()
        period = curve.points[-1] - curve.points[0] if mesh_of(curve).periodic else None
        if not (rough := first_meeting(pieces, period)):
            return None
        for number in set(rough.numbers):
            plan, piece = self._plans[number], pieces[number]
            after = int(np.searchsorted(piece.times, rough.t - plan.birth.t))
            first, last = piece.times.take([after - 2, after + 1], mode="clip")
            times = [*piece.times, *np.linspace(first, last, _FRAMES_AT_A_MEETING)]
            again = launch.run_plan(
                replace(plan, schedule=_schedule_of(times, plan)), self._quiet_hooks
            )
            pieces[number] = piece_of(again, self.entries[number])
        return first_meeting(pieces, period)

    def _end_at(self, meeting: Meeting) -> None:
        """Forget all that came after the `meeting`, and run the pieces that exist then up to it."""
        count, born = len(self.entries), sum(k["start"] < meeting.t for k in self.entries)
        late = [k for k in range(born) if self._end_of(k) > meeting.t]
        # The pieces are numbered in the order of their births.
        del self.entries[born:]
        self._results = {k: self._results[k] for k in range(born)}
        self._splits = [split for split in self._splits if split.t < meeting.t]
        self._warnings = [(t, warning) for t, warning in self._warnings if t < meeting.t]
        self._write_index(None)
        for number in range(born, count) if self.out else ():
            shutil.rmtree(str(self._folder_of(number)))
        for number in late:
            plan = self._plans[number]
            plan = replace(plan, t_end=meeting.t - plan.birth.t)
            times = [t for t in plan.schedule.times if t < plan.t_end]
            plan = replace(plan, schedule=_schedule_of(ByChange(times=times), plan))
            self.entries[number] |= {"fate": REMAINS, "t_end": meeting.t}
            self._results[number] = result = launch.start(
                plan, self._folder_of(number), self._quiet_hooks, overwrite=True
            )
            if result.status not in CONCLUSIVE:
                self._unfinished = result.ending
                return
        self._unfinished = meeting.ending(self.plan.model.initial.length / math.tau)

    def _touching(self) -> list[int]:
        causes = (*CONTACTS, Cause.PINCH_OFF)
        return [k for k in self._plans if k not in self._done and self._results[k].cause in causes]

    def _end_of(self, number: int) -> float:
        return float(self.entries[number]["start"] + self._results[number].t)

    def _cut(self, number: int) -> None:
        """Cut a piece that has ended in a contact, and run the pieces that this makes."""
        plan, t, final = self._plans[number], self._end_of(number), self._final(number)
        self._done.add(number)
        boundary, tol = plan.model.boundary, (self.plan.adaptive or Adaptive()).tol
        neck, size = None, self._thickness
        if self._results[number].cause == Cause.PINCH_OFF:
            axis = next(wall for wall in boundary.surroundings.walls if isinstance(wall, Axis))
            neck, size = (axis, neck_radius(final)), neck_scale(self.plan.model.initial, size)
        pieces, places = cut(
            final, boundary.region, boundary.obstacles, tol, size, number > 0, neck
        )
        # A thread that thin is about to vanish, unless the flow keeps its volume.
        threads_vanish = neck and "volume" not in plan.model.invariants
        if threads_vanish and not pieces:
            self.entries[number]["fate"] = VANISHED
            return
        if not pieces or (len(pieces) == 1 and self._is_no_progress(number, pieces[0])):
            text = (
                f"At t = {t:.8g} the contact of piece {number} could not be cut, so that piece "
                "ends there. Unless a pore in it opens and closes by turns, try a smaller tol."
            )
            self._warnings.append((t, RunWarning(WarningKind.NOT_CUT, text)))
            return
        if len(self._results) + len(pieces) > limits.MAX_PIECES:
            self._unfinished = Ending.of(Cause.PIECE_LIMIT, limits.MAX_PIECES)
            return
        self._splits += [Split(t, place) for place in places]
        self.entries[number]["fate"] = CUT
        regions = subregions(boundary.region, final, pieces)
        contents = [region.content(k.curve) for region, k in zip(regions, pieces, strict=True)]
        self._check_the_content(t, sum(contents) - boundary.region.content(final), tol)
        lost = 1 - sum(piece.curve.length for piece in pieces) / final.length
        if number == 0 and not (places or threads_vanish) and lost > 0.1:
            text = (
                f"At t = {t:.8g} the cut closed up {lost:.0%} of the curve, as too thin for the "
                "tolerance, and may have lost a piece or a hole. Use a smaller tol."
            )
            self._warnings.append((t, RunWarning(WarningKind.CUT_CLOSED_UP, text)))
        conserved = [
            name for name, each in declared_fields(plan.model.flow).items() if each.conserved
        ]
        curves = inherited(final, [piece.curve for piece in pieces], conserved)
        for order, (curve, piece, region) in enumerate(zip(curves, pieces, regions, strict=True)):
            origin = PieceOrigin(t, bool(region.is_enclosed and contents[order] < 0))
            try:
                around = boundary.of_a_piece(piece, region)
                self._run_piece(self._plan_for(curve, origin, around), number, order)
            except InputError as error:
                self._unfinished = Ending.of(Cause.PIECE_FAILED, t, error)
            if self._unfinished:
                return

    def _final(self, number: int) -> Curve:
        """The last curve of a piece, with its evolving fields."""
        frame, plan = frames_of(self._results[number])[-1], self._plans[number]
        evolving = [
            k for k, each in declared_fields(plan.model.flow).items() if each.initial is not None
        ]
        mesh = replace(frame.mesh, periodic=plan.model.mesh.periodic)
        return carrying(computed_curve(mesh, frame.points), {k: frame.fields[k] for k in evolving})

    @cached_property
    def _thickness(self) -> float:
        """The size to which all cuts are relative.

        If each piece used its own thickness, the cuts would make ever smaller fragments.
        The size is measured at the first cut. For a wire it is measured at the start, since the
        wire may have thinned to nothing by its first neck.
        """
        region = self.plan.model.boundary.region
        return region.thickness(
            self.plan.model.initial if region.measure.has_axis else self._final(0)
        )

    def _is_no_progress(self, number: int, piece: CutPiece) -> bool:
        """Whether a cut into the one `piece` changed nothing, or only undoes the cut before it."""
        line, final = [number], self._results[number].final
        while len(line) < 4 and (parent := self.entries[line[-1]]["parent"]) is not None:
            line.append(parent)
        closed = [self._results[k].final.closed for k in line]
        has_same_ends = piece.curve.closed == final.closed and not any(piece.feet)
        is_the_same = has_same_ends and piece.curve.length >= final.length * (1 - 1e-12)
        return is_the_same or closed in ([True, False] * 2, [False, True] * 2)

    def _check_the_content(self, t: float, change: float, tol: float) -> None:
        """Warn if the cut at the time `t` has changed the area or volume by more than `tol`."""
        region, curve = self.plan.model.boundary.region, self.plan.model.initial
        band = self._thickness * size_and_content(mesh_of(curve), curve.points)[0] / 2
        whole = max(abs(region.content(curve)) * region.is_enclosed, band)
        if abs(change) > tol * whole:
            text = (
                f"At t = {t:.8g} a cut changed the {region.measure.content_name} by {change:+.3g}, "
                f"which is {abs(change) / whole:.2g} of the whole. Use a smaller tol."
            )
            self._warnings.append((t, RunWarning(WarningKind.CUT_CHANGED_AREA, text)))

    def _plan_for(self, curve: Curve, birth: PieceOrigin, around: Surroundings) -> Plan[CurveModel]:
        whole = self.plan.adapted() if self.plan.fallback else self.plan
        adaptive = whole.adaptive or Adaptive()
        scheme = whole.scheme if isinstance(whole.scheme, BDF) else BDF()
        times = [t - birth.t for t in whole.schedule.times if t > birth.t]
        # A contact at the very end still leaves a moment.
        left = max(whole.t_end - birth.t, 1e-16 * birth.t)
        return make_plan(
            curve,
            whole.model.flow,
            None if left == math.inf else left,
            scheme=scheme if whole.adaptive else replace(scheme, tol=default_tol(adaptive)),
            degree=whole.degree if whole.adaptive else None,
            save_at=ByChange(times=times),
            stop=[*whole.stops, SelfContact()],
            max_steps=whole.max_steps,
            mesh=adaptive,
            inherited=around,
            birth=birth,
        )

    def _run_piece(self, plan: Plan[CurveModel], parent: int | None, order: int) -> None:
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

    def _result(self, plan: Plan[CurveModel], number: int) -> Result:
        folder, hooks = self._folder_of(number), self._hooks
        if self._fresh and not number:
            hooks = replace(hooks, callback=self._take_over)
        else:
            self._write_index(None)
        if folder and not self._fresh and holds_a_run(folder):
            saved = read_result(folder)
            goes_on = (
                saved.status in (Status.FINISHED, Status.INTERRUPTED) and plan.t_end < math.inf
            )
            table, around = saved.settings["run"], plan.model.boundary.surroundings
            has_code = {key: any(map(holds_code, table.get(key, ()))) for key in ("ends", "walls")}
            given = Resumption(
                t_end=max(plan.t_end, saved.t) if goes_on else None,
                flow=plan.model.flow,
                stop=plan.stops,
                ends=around.ends if has_code["ends"] else None,
                walls=around.given_walls if has_code["walls"] else None,
                repeated=plan if number else None,
            )
            return launch.resume(folder, given, hooks)
        return launch.start(plan, folder, hooks, overwrite=True)

    def _folder_of(self, number: int) -> Path | None:
        return self.out and self.out / piece_folder(number)

    def _take_over(self, state: State) -> None:
        """The first piece's callback. An old run is removed only once the new one has started."""
        if self.out and not state.step:
            if holds_pieces(self.out):
                write.clear_pieces(self.out)
            self._write_index(None)
        if self._hooks.callback:
            self._hooks.callback(state)

    def _concluded(self) -> Pieces:
        # After an interruption, later pieces may only be on disk.
        for number in set(range(len(self.entries))) - set(self._results):
            if (folder := self._folder_of(number)) and holds_a_run(folder):
                self._results[number] = read_result(folder)
        pieces = self._pieces()
        whole = gathered(pieces, self._splits, settings_of(self.plan), self._unfinished)
        own = [
            RunWarning(kind, f"Piece {k}: {text}")
            for k, piece in enumerate(pieces)
            for kind, text in warnings_of(piece)
        ]
        whole = amended(
            whole, [*self.plan.notes, *(warning for _, warning in self._warnings), *own]
        )
        if self.out:
            del self.entries[len(pieces) :]
            try:
                write.write_totals(self.out, whole)
                self._write_index(whole)
            except OSError as error:
                why = Ending.of(Cause.WRITE_FAILED, error)
                return replace(whole, ending=why, unfinished=why)
        return whole

    def _write_index(self, ended: Pieces | None) -> None:
        if self.out:
            settings = settings_of(self.plan)
            try:
                write.write_index(
                    self.out, settings, self.entries, self._splits, ended, self.plan.notes
                )
            except OSError as error:
                raise _CannotWrite(*error.args) from None
