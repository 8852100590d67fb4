"""What a run through pinch-off returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fem_curves.curves.curve import Curve, computed_curve
from fem_curves.curves.elements import Array
from fem_curves.runs.frame import Frame
from fem_curves.runs.result import CONCLUSIVE, Result, Status, frame_of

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
    unfinished: tuple[Status, str] | None = None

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
        return self._ending[0]

    @property
    def message(self) -> str:
        return self._ending[1]

    @cached_property
    def _ending(self) -> tuple[Status, str]:
        left = {k: piece for k, piece in enumerate(self.pieces) if piece.fate == REMAINS}
        if self.unfinished:
            return self.unfinished
        if not left:
            return Status.SINGULAR, f"every piece has vanished by t = {self.t:.8g}"
        best_first = [Status.STEADY, Status.FINISHED, Status.EVENT, Status.SINGULAR]
        k = max(
            left,
            key=lambda k: best_first.index(left[k].status) if left[k].status in CONCLUSIVE else 9,
        )
        if left[k].status in best_first[:2]:
            count = f"{len(left)} piece{'s' * (len(left) > 1)}"
            return left[k].status, f"{count} at t = {self.t:.8g}"
        return left[k].status, f"piece {k}, from t = {left[k].span[0]:.8g}: {left[k].message}"

    @cached_property
    def times(self) -> Array:
        """Of every piece's frames."""
        return np.unique(np.hstack([_on_the_clock(p, p.times) for p in self.pieces]))

    def curves_at(self, t: float) -> list[Curve]:
        return [piece.curve_at(t) for piece in self.pieces if piece.exists_at(t)]

    @cached_property
    def totals(self) -> dict[str, Array]:
        """Against "t": the number of "pieces", and their "length", "area" and "energy"."""
        t = np.unique(np.hstack([_on_the_clock(p, p.diagnostics["t"]) for p in self.pieces]))
        t = np.union1d(t[:: -(-len(t) // _MOST_ROWS)], [piece.span for piece in self.pieces])
        totals = {name: np.zeros(len(t)) for name in ("pieces", "length", "area", "energy")}
        sign = np.sign(self.pieces[0].diagnostics["area"][0])
        for piece in self.pieces:
            exists, rows = np.array([piece.exists_at(each) for each in t]), dict(piece.diagnostics)
            if piece.parent is not None:  # A hole is taken away, even from a film.
                rows["area"] = sign * (-1 if piece.is_hole else 1) * np.abs(rows["area"])
            rows["pieces"] = np.ones(len(rows["t"]))
            for name, total in totals.items():
                total += exists * np.interp(t - piece.span[0], rows["t"], rows[name])
        return {"t": t} | totals

    def _repr_html_(self) -> str:
        from fem_curves.viz.notebook import player

        return player(self)

    def __repr__(self) -> str:
        return "\n".join([summary_of_pieces(self), *(f"warning: {w}" for w in self.warnings)])


def _on_the_clock(piece: Piece, times: Array) -> Array:
    return np.append(np.minimum(piece.span[0] + times[:-1], piece.span[1]), piece.span[1])


def summary_of_pieces(whole: Pieces) -> str:
    area = whole.totals["area"]
    lines = [
        f"{whole.status}: {whole.message}",
        f"{whole.steps:,} steps, {len(whole.splits)} split{'s' * (len(whole.splits) != 1)}, total "
        f"area {area[0]:.8g} to {area[-1]:.8g}",
        f"  {'piece':>5}{'parent':>8}{'from':>14}{'to':>14}{'area':>14}  fate",
    ]
    for k, piece in enumerate(whole.pieces[:_LISTED]):
        lines.append(
            f"  {k:5}{'' if piece.parent is None else piece.parent:>8}{piece.span[0]:14.7g}"
            f"{piece.span[1]:14.7g}{piece.diagnostics['area'][0]:14.7g}  "
            f"{piece.status if piece.fate == REMAINS else piece.fate}{', a hole' * piece.is_hole}"
        )
    more = len(whole.pieces) - _LISTED
    return "\n".join(lines + [f"  and {more} more"] * (more > 0))
