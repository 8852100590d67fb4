"""`Pieces` and `Piece`, the results of a run that goes on through pinch-off.

`evolve_pieces` cuts a curve wherever it touches itself, and evolves each part in a run of its own.
There are therefore two kinds of time. A piece's local time starts at 0 when the piece is cut off,
because its first steps are too short to add to a late time. Global time starts with the whole run.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.elements import Array
from fem_curves.runs.ending import CONCLUSIVE, Cause, Ending, Status
from fem_curves.runs.frame import Frame, Strand
from fem_curves.runs.result import Incident, Result, frame_of, times_of_equal_change
from fem_curves.runs.run_warnings import WarningKind

#: The values of `Piece.fate`. A piece that was cut or has vanished is not in `Pieces.final`.
REMAINS, CUT, VANISHED = "remains", "cut", "vanished"
_MAX_ROWS_OF_TOTALS, _MAX_PIECES_IN_SUMMARY = 2000, 30


class Split(NamedTuple):
    """The global time and the place at which a piece was cut."""

    t: float
    place: Array


@dataclass(frozen=True, eq=False, repr=False)
class Piece(Result):
    """The run of one piece, from the cut that made it until it is cut again or ends.

    A piece has all the attributes of a `Result`. Their times are local: they start at 0 when the
    piece does. Add `span[0]` to get the global time, which is that of the whole run.

    Attributes:
        parent: The index in `Pieces.pieces` of the piece that this one was cut from. It is None
            for the first piece.
        span: The global times at which the piece starts and ends.
        is_hole: Whether the piece bounds a hole, so that its area is subtracted from the total.
        fate: "remains", "cut" or "vanished".
    """

    parent: int | None = None
    span: tuple[float, float] = (0.0, 0.0)
    is_hole: bool = False
    fate: str = REMAINS

    def exists_at(self, t: float) -> bool:
        """Whether the piece exists at the global time `t`. A piece at rest exists for ever."""
        stays = self.fate == REMAINS and self.status == Status.STEADY
        ended = t > self.span[1] or (t == self.span[1] and self.fate != REMAINS)
        return self.span[0] <= t and (stays or not ended)

    def curve_at(self, t: float) -> Curve:
        """The piece's curve at the global time `t`, interpolated linearly between frames."""
        frame = frame_at(self, t)
        return computed_curve(frame.mesh, frame.points)


def frame_at(piece: Piece, t: float) -> Frame:
    """Interpolate the frames of `piece` at the global time `t`, on the finer of the two meshes."""
    index = float(np.interp(t - piece.span[0], piece.times, range(len(piece.times))))
    before, after = (frame_of(piece, int(rounded(index))) for rounded in (np.floor, np.ceil))
    mesh = max(before.mesh, after.mesh, key=lambda each: each.nodes)

    def between(old: Array, new: Array) -> Array:
        old, new = before.on(mesh, old), after.on(mesh, new)
        return old + index % 1 * (new - old)

    fields = {name: between(values, after.fields[name]) for name, values in before.fields.items()}
    return Frame(t, mesh, between(before.points, after.points), between(before.y, after.y), fields)


@dataclass(frozen=True, eq=False, repr=False)
class Pieces:
    """The result of `evolve_pieces`: the run of a curve, and of all the pieces that it broke into.

    Times are global, which means that they count from the start of the whole run. Only within each
    of `pieces` do they count from the start of that piece. Printing gives a table of the pieces.

    Attributes:
        pieces: A `Piece` for each curve that existed at any time. This is a `Result` that also has
            `parent`, `span`, `is_hole` and `fate`. The first piece is the initial curve, and every
            other comes after its parent.
        splits: The cuts, each with its time `t` and its `place`.
        final: The last `Curve` of each piece that was not cut and did not vanish.
            `curves_at(t)` gives the curves at any time.
        totals: Histories by name: "t", the number of "pieces", and their total "length", "area"
            and "energy". Surfaces have "surface_area" and "volume" instead of length and area.
        times: The sorted times of the frames of all pieces.
        t: The latest time that any piece reached.
        steps: The number of time steps of all pieces together.
        status: The `Status` of the remaining piece that ended worst, unless the run as a whole was
            cut short or every piece has vanished.
        cause: The `Cause` of that ending.
        place: The coordinates of the contact or singularity of that ending, or None.
        message: That ending in words.
        ending: The same `cause`, `message` and `place` as one value.
        unfinished: The ending of a run that was interrupted, or could not start all its pieces.
            Otherwise it is None.
        warnings: The texts of the warnings about the cuts, about each piece, and about overlaps.
        warning_kinds: The `WarningKind` of each of `warnings`.
        settings: How the run was set up, as the tables and keys of a case file.
    """

    pieces: list[Piece]
    splits: list[Split]
    warnings: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    unfinished: Ending | None = None
    warning_kinds: tuple[WarningKind, ...] = ()

    @property
    def final(self) -> list[Curve]:
        """The last curve of each piece that was not cut and did not vanish."""
        return [piece.final for piece in self.pieces if piece.fate == REMAINS]

    @property
    def t(self) -> float:
        """The latest time that any piece reached."""
        return max(piece.span[1] for piece in self.pieces)

    @property
    def steps(self) -> int:
        """The number of time steps of all pieces together."""
        return sum(piece.steps for piece in self.pieces)

    @property
    def status(self) -> Status:
        """How the whole run ended. See `ending`."""
        return self.ending.status

    @property
    def cause(self) -> Cause:
        """Why the whole run ended. See `ending`."""
        return self.ending.cause

    @property
    def place(self) -> Array | None:
        """The coordinates of the contact or singularity of `ending`, or None."""
        return self.ending.place

    @property
    def message(self) -> str:
        """The ending of the whole run in words."""
        return self.ending.message

    @cached_property
    def ending(self) -> Ending:
        """The ending of the whole run: `unfinished`, or else the worst of the remaining pieces'.

        From best to worst, the statuses are steady, finished, event, singular, and all others.
        """
        left = {k: piece for k, piece in enumerate(self.pieces) if piece.fate == REMAINS}
        if self.unfinished:
            return self.unfinished
        if not left:
            last = max(self.pieces, key=lambda piece: piece.span[1])
            return Ending(
                Cause.VANISHED, f"every piece has vanished by t = {self.t:.8g}", last.place
            )
        best_first = [Status.STEADY, Status.FINISHED, Status.EVENT, Status.SINGULAR]
        k = max(
            left,
            key=lambda k: best_first.index(left[k].status) if left[k].status in CONCLUSIVE else 9,
        )
        worst = left[k]
        if worst.status in best_first[:2]:
            message = f"{len(left)} piece{'s' * (len(left) > 1)} at t = {self.t:.8g}"
        else:
            message = f"piece {k}, from t = {worst.span[0]:.8g}: {worst.message}"
        assert worst.cause is not None
        return Ending(worst.cause, message, worst.place, worst.stopped_by)

    @cached_property
    def times(self) -> Array:
        """The sorted global times of the frames of all pieces."""
        return np.unique(np.hstack([_global_times(p, p.times) for p in self.pieces]))

    def curves_at(self, t: float) -> list[Curve]:
        """The curves of all pieces that exist at one time.

        Args:
            t: The global time.

        Returns:
            A `Curve` for each such piece, interpolated linearly between its frames.
        """
        return [piece.curve_at(t) for piece in self.pieces if piece.exists_at(t)]

    @cached_property
    def totals(self) -> dict[str, Array]:
        """Histories of "t", the number of "pieces", and their total "length", "area" and "energy".

        Surfaces of revolution have "surface_area" and "volume" instead of length and area.
        """
        t = np.unique(np.hstack([_global_times(p, p.diagnostics["t"]) for p in self.pieces]))
        t = np.union1d(
            t[:: -(-len(t) // _MAX_ROWS_OF_TOTALS)], [piece.span for piece in self.pieces]
        )
        totals = {name: np.zeros(len(t)) for name in ("pieces", *self._size_names, "energy")}
        first = self.pieces[0]
        sign = np.sign(first.diagnostics[self._size_names[1]][0])
        sign = 1 if "region" in first.settings else sign  # Such a run reports the material's area.
        for piece in self.pieces:
            exists, rows = np.array([piece.exists_at(each) for each in t]), dict(piece.diagnostics)
            # A closed piece's area takes the sign of the whole, and a hole's the opposite sign.
            if piece.parent is not None and "area" in rows and piece.final.closed:
                rows["area"] = sign * (-1 if piece.is_hole else 1) * np.abs(rows["area"])
            rows["pieces"] = np.ones(len(rows["t"]))
            for name, total in totals.items():
                total += exists * np.interp(t - piece.span[0], rows["t"], rows[name])
        return {"t": t} | totals

    @property
    def _size_names(self) -> tuple[str, str]:
        """The names of the diagnostics that measure the boundary and the enclosed region."""
        measure = frame_of(self.pieces[0], 0).mesh.measure
        return measure.size_name, measure.content_name

    # The members below implement `any_run.Run`, the package's internal interface to a run.

    @property
    def first(self) -> Result:
        """The piece that starts from the initial curve."""
        return self.pieces[0]

    @property
    def parts(self) -> list[Piece]:
        """The same as `pieces`."""
        return self.pieces

    @property
    def history(self) -> dict[str, Array]:
        """The same as `totals`."""
        return self.totals

    def telling_names(self) -> list[str]:
        """The totals that are plotted by default, which is all but "t"."""
        return list(self.totals)[1:]

    def last_row(self) -> dict[str, float]:
        """The final totals by name, and the time of the "first_split" if there was one."""
        row = {name: float(values[-1]) for name, values in self.totals.items()}
        row["pieces"] = len(self.final)
        return row | ({"first_split": self.splits[0].t} if self.splits else {})

    def incidents(self) -> list[Incident]:
        """The splits, and then the contacts and singularities that ended uncut pieces."""
        found = []
        for t, place in self.splits:
            parents = [piece for piece in self.pieces if piece.fate == CUT and piece.span[1] == t]
            is_a_neck = any(piece.cause == Cause.PINCH_OFF for piece in parents)
            cause = Cause.PINCH_OFF if is_a_neck else Cause.SELF_CONTACT
            found.append(Incident(t, place, cause, [frame_of(p, -1) for p in parents]))
        for piece in self.pieces:
            if piece.fate != CUT:
                found += [each._replace(t=piece.span[1]) for each in piece.incidents()]
        return found

    def strands_near(self, t: float) -> tuple[float, list[Strand]]:
        """The time `t`, capped at the run's end, and the curves at that time, the largest first.

        The pieces have no frame times in common, so their curves are interpolated.
        """
        t = min(float(t), self.t)
        shown = [p for p in self.pieces if p.exists_at(t) or (p.fate, p.span[1]) == (VANISHED, t)]
        shown.sort(key=lambda piece: -abs(piece.diagnostics[self._size_names[1]][0]))
        return t, [Strand(frame_at(p, t), p.is_hole, self.pieces.index(p)) for p in shown]

    def spread_by_change(self, count: int) -> list[float]:
        """`count` times, spaced mainly by the change of the total length and partly by time."""
        t, change = (
            self.totals["t"],
            np.cumsum([0, *np.abs(np.diff(self.totals[self._size_names[0]]))]),
        )
        return times_of_equal_change(change / (change[-1] or 1) + 0.3 * t / (t[-1] or 1), t, count)

    def most_nodes(self) -> int:
        """A rough guess at the number of nodes of all pieces together."""
        return 300 * len(self.pieces)

    def summary(self) -> str:
        """The ending, and a table of the pieces, without the warnings."""
        area = self.totals[name := self._size_names[1]]
        # If the run was cut short, the last totals lack the pieces that did not get that far.
        last = f"to {area[-1]:.8g}" if self.status in CONCLUSIVE else "at first"
        lines = [
            f"{self.status}: {self.message}",
            f"{self.steps:,} steps, {len(self.splits)} split{'s' * (len(self.splits) != 1)}, "
            f"total {name} {area[0]:.8g} {last}",
            f"  {'piece':>5}{'parent':>8}{'from':>14}{'to':>14}{name:>14}  fate",
        ]
        for k, piece in enumerate(self.pieces[:_MAX_PIECES_IN_SUMMARY]):
            lines.append(
                f"  {k:5}{'' if piece.parent is None else piece.parent:>8}{piece.span[0]:14.7g}"
                f"{piece.span[1]:14.7g}{piece.diagnostics[name][0]:14.7g}  "
                f"{piece.status if piece.fate == REMAINS else piece.fate}"
                f"{', a hole' * piece.is_hole}"
            )
        more = len(self.pieces) - _MAX_PIECES_IN_SUMMARY
        return "\n".join(lines + [f"  and {more} more"] * (more > 0))

    def _repr_html_(self) -> str:
        from fem_curves.viz.notebook import player

        return player(self)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"warning: {w}" for w in self.warnings)])


def _global_times(piece: Piece, times: Array) -> Array:
    """Convert a piece's local `times` to global ones, of which the last is exactly its end."""
    return np.append(np.minimum(piece.span[0] + times[:-1], piece.span[1]), piece.span[1])
