"""What a run through pinch-off returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.elements import Array
from fem_curves.runs.ending import CONCLUSIVE, Cause, Ending, Status
from fem_curves.runs.frame import Frame, Strand
from fem_curves.runs.result import Incident, Result, evenly_in, frame_of
from fem_curves.runs.run_warnings import WarningKind

#: What became of a piece. The last two say that it is gone.
REMAINS, CUT, VANISHED = "remains", "cut", "vanished"
_MOST_ROWS, _LISTED = 2000, 30


class Split(NamedTuple):
    t: float
    place: Array


@dataclass(frozen=True, eq=False, repr=False)
class Piece(Result):
    """A `Result` on its own clock, which starts at 0 when the piece does."""

    #: The place in `Pieces.pieces` of the piece that it was cut from.
    parent: int | None = None
    #: Its first and last time, on the clock of the whole.
    span: tuple[float, float] = (0.0, 0.0)
    is_hole: bool = False
    #: "remains", "cut" or "vanished"
    fate: str = REMAINS

    def exists_at(self, t: float) -> bool:
        """One that has come to rest stays."""
        stays = self.fate == REMAINS and self.status == Status.STEADY
        ended = t > self.span[1] or (t == self.span[1] and self.fate != REMAINS)
        return self.span[0] <= t and (stays or not ended)

    def curve_at(self, t: float) -> Curve:
        """At a time of the whole: interpolated linearly between frames."""
        frame = frame_at(self, t)
        return computed_curve(frame.mesh, frame.points)


def frame_at(piece: Piece, t: float) -> Frame:
    place = float(np.interp(t - piece.span[0], piece.times, range(len(piece.times))))
    before, after = (frame_of(piece, int(rounded(place))) for rounded in (np.floor, np.ceil))
    mesh = max(before.mesh, after.mesh, key=lambda each: each.nodes)

    def between(old: Array, new: Array) -> Array:
        old, new = before.on(mesh, old), after.on(mesh, new)
        return old + place % 1 * (new - old)

    fields = {name: between(values, after.fields[name]) for name, values in before.fields.items()}
    return Frame(t, mesh, between(before.points, after.points), between(before.y, after.y), fields)


@dataclass(frozen=True, eq=False, repr=False)
class Pieces:
    """A curve and all that it broke into."""

    #: The first is the given curve's. Each comes after its parent.
    pieces: list[Piece]
    splits: list[Split]
    warnings: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    #: Why pieces are left uncut, if they are.
    unfinished: Ending | None = None
    #: One for each of `warnings`.
    warning_kinds: tuple[WarningKind, ...] = ()

    @property
    def final(self) -> list[Curve]:
        return [piece.final for piece in self.pieces if piece.fate == REMAINS]

    @property
    def t(self) -> float:
        return max(piece.span[1] for piece in self.pieces)

    @property
    def steps(self) -> int:
        return sum(piece.steps for piece in self.pieces)

    @property
    def status(self) -> Status:
        return self.ending.status

    @property
    def cause(self) -> Cause:
        return self.ending.cause

    @property
    def place(self) -> Array | None:
        return self.ending.place

    @property
    def message(self) -> str:
        return self.ending.message

    @cached_property
    def ending(self) -> Ending:
        """That of the piece that did worst."""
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
        """Of every piece's frames."""
        return np.unique(np.hstack([_on_the_clock(p, p.times) for p in self.pieces]))

    def curves_at(self, t: float) -> list[Curve]:
        return [piece.curve_at(t) for piece in self.pieces if piece.exists_at(t)]

    @cached_property
    def totals(self) -> dict[str, Array]:
        """Against "t": the number of "pieces", and their "length", "area" and "energy".

        Surfaces have "surface_area" and "volume" in the place of the first two.
        """
        t = np.unique(np.hstack([_on_the_clock(p, p.diagnostics["t"]) for p in self.pieces]))
        t = np.union1d(t[:: -(-len(t) // _MOST_ROWS)], [piece.span for piece in self.pieces])
        totals = {name: np.zeros(len(t)) for name in ("pieces", *self._sizes, "energy")}
        sign = np.sign(self.pieces[0].diagnostics[self._sizes[1]][0])
        for piece in self.pieces:
            exists, rows = np.array([piece.exists_at(each) for each in t]), dict(piece.diagnostics)
            if (
                piece.parent is not None and "area" in rows
            ):  # A hole is taken away, even from a film.
                rows["area"] = sign * (-1 if piece.is_hole else 1) * np.abs(rows["area"])
            rows["pieces"] = np.ones(len(rows["t"]))
            for name, total in totals.items():
                total += exists * np.interp(t - piece.span[0], rows["t"], rows[name])
        return {"t": t} | totals

    @property
    def _sizes(self) -> tuple[str, str]:
        """The names of what measures its outside and its inside."""
        revolves = frame_of(self.pieces[0], 0).mesh.revolves
        return ("surface_area", "volume") if revolves else ("length", "area")

    # The rest is `any_run.Run`.

    @property
    def first(self) -> Result:
        return self.pieces[0]

    @property
    def history(self) -> dict[str, Array]:
        return self.totals

    def telling_names(self) -> list[str]:
        return list(self.totals)[1:]

    def last_row(self) -> dict[str, float]:
        row = {name: float(values[-1]) for name, values in self.totals.items()}
        row["pieces"] = len(self.final)
        return row | ({"first_split": self.splits[0].t} if self.splits else {})

    def incidents(self) -> list[Incident]:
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
        """Pieces have no frames in common, and so are interpolated."""
        t = min(float(t), self.t)
        shown = [p for p in self.pieces if p.exists_at(t) or (p.fate, p.span[1]) == (VANISHED, t)]
        shown.sort(key=lambda piece: -abs(piece.diagnostics[self._sizes[1]][0]))
        return t, [Strand(frame_at(piece, t), piece.is_hole) for piece in shown]

    def spread_by_change(self, count: int) -> list[float]:
        """By the change of the total length, and a little by time."""
        t, change = self.totals["t"], np.cumsum([0, *np.abs(np.diff(self.totals[self._sizes[0]]))])
        return evenly_in(change / (change[-1] or 1) + 0.3 * t / (t[-1] or 1), t, count)

    def most_nodes(self) -> int:
        return 300 * len(self.pieces)

    def summary(self) -> str:
        area = self.totals[name := self._sizes[1]]
        # Pieces that are still to run on are missing from the last totals.
        last = f"to {area[-1]:.8g}" if self.status in CONCLUSIVE else "at first"
        lines = [
            f"{self.status}: {self.message}",
            f"{self.steps:,} steps, {len(self.splits)} split{'s' * (len(self.splits) != 1)}, "
            f"total {name} {area[0]:.8g} {last}",
            f"  {'piece':>5}{'parent':>8}{'from':>14}{'to':>14}{name:>14}  fate",
        ]
        for k, piece in enumerate(self.pieces[:_LISTED]):
            lines.append(
                f"  {k:5}{'' if piece.parent is None else piece.parent:>8}{piece.span[0]:14.7g}"
                f"{piece.span[1]:14.7g}{piece.diagnostics[name][0]:14.7g}  "
                f"{piece.status if piece.fate == REMAINS else piece.fate}"
                f"{', a hole' * piece.is_hole}"
            )
        more = len(self.pieces) - _LISTED
        return "\n".join(lines + [f"  and {more} more"] * (more > 0))

    def _repr_html_(self) -> str:
        from fem_curves.viz.notebook import player

        return player(self)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"warning: {w}" for w in self.warnings)])


def _on_the_clock(piece: Piece, times: Array) -> Array:
    return np.append(np.minimum(piece.span[0] + times[:-1], piece.span[1]), piece.span[1])
