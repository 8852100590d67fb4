"""`Pieces` and `Piece`, the results of a run that goes on through pinch-off.

`evolve_pieces` cuts a curve wherever it touches itself, and evolves each part in a run of its own.
There are therefore two kinds of time. A piece's local time starts at 0 when the piece is cut off,
because its first steps are too short to add to a late time. Global time starts with the whole run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from fem_curves.geometry.curve import Curve
from fem_curves.geometry.mesh import Array
from fem_curves.run.outcomes import CONCLUSIVE, Cause, Ending, Status
from fem_curves.run.result import Result, Run, frames_of
from fem_curves.run.state import State, between

#: The values of `Piece.fate`. A piece that was cut or has vanished is not in `Pieces.final`.
REMAINS, CUT, VANISHED = "remains", "cut", "vanished"
_MAX_ROWS_OF_TOTALS, _MAX_PIECES_IN_SUMMARY = 2000, 30


class Split(NamedTuple):
    """The global time and the place at which a piece was cut."""

    t: float
    place: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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

    def exists_at(self, t: Any) -> Any:
        """Whether the piece exists at the global time `t`, or at each of an array of times.

        A piece at rest exists for ever.
        """
        (start, end), remains = self.span, self.fate == REMAINS
        stays = remains and self.status == Status.STEADY
        return (start <= t) & (stays | (t < end) | ((t == end) & remains))

    def curve_at(self, t: float) -> Curve:
        """The piece's curve at the global time `t`, interpolated linearly between frames."""
        return state_at(self, t).curve


def as_piece(result: Result, **more: Any) -> Piece:
    """The result of a piece's own run, with the `more` attributes that a `Piece` has."""
    return Piece(**{each.name: getattr(result, each.name) for each in fields(result)}, **more)


def state_at(piece: Piece, t: float) -> State:
    """Interpolate the frames of `piece` at the global time `t`."""
    index = float(np.interp(t - piece.span[0], piece.times, range(len(piece.times))))
    before, after = (frames_of(piece)[int(rounded(index))] for rounded in (np.floor, np.ceil))
    return between(before, after, index % 1, t)


def shown_at(whole: "Pieces", t: float) -> list[Piece]:
    """The pieces that exist at the global time `t`, or vanish just then."""
    return [k for k in whole.pieces if k.exists_at(t) or (k.fate, k.span[1]) == (VANISHED, t)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pieces(Run):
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
        diagnostics: Histories by name: "t", the number of "pieces", and their total "length",
            "area" and "energy". Surfaces have "surface_area" and "volume" instead of the length
            and the area.
        totals: The same as `diagnostics`.
        times: The sorted times of the frames of all pieces. `to_pyvista` and `to_dolfinx` take
            an index into them, and give all pieces that exist then.
        t: The latest time that any piece reached.
        steps: The number of time steps of all pieces together.
        status: The `Status` of the remaining piece that ended worst, unless the run as a whole was
            cut short or every piece has vanished.
        cause: The `Cause` of that ending.
        place: The coordinates of the contact or singularity of that ending, or None.
        message: That ending in words.
        ending: The same `cause`, `message` and `place` as one value.
        unfinished: The ending of a run that was interrupted, could not start all its pieces, or
            ended where two of them met. Otherwise it is None.
        warnings: The texts of the warnings about the cuts, and about each piece.
        warning_kinds: The `WarningKind` of each of `warnings`.
        settings: How the run was set up, as the tables and keys of a case file.
    """

    pieces: list[Piece]
    splits: list[Split]
    unfinished: Ending | None

    @property
    def totals(self) -> dict[str, Array]:
        return self.diagnostics

    @property
    def final(self) -> list[Curve]:
        return [piece.final for piece in self.pieces if piece.fate == REMAINS]

    def curves_at(self, t: float) -> list[Curve]:
        """The curves of all pieces that exist at one time.

        Args:
            t: The global time.

        Returns:
            A `Curve` for each such piece, interpolated linearly between its frames.
        """
        return [piece.curve_at(t) for piece in self.pieces if piece.exists_at(t)]

    def summary(self) -> str:
        """The ending, and a table of the pieces, without the warnings."""
        area = self.totals[name := size_names(self.pieces)[1]]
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

    def _states(self, frame: int) -> list[State]:
        t = float(self.times[frame])
        return [state_at(piece, t) for piece in shown_at(self, t)]

    def _parts(self) -> Sequence[Result]:
        return self.pieces


def gathered(
    pieces: list[Piece], splits: list[Split], settings: dict[str, Any], unfinished: Ending | None
) -> Pieces:
    """The result of the whole run, as yet without warnings."""
    times = np.unique(np.hstack([_global_times(piece, piece.times) for piece in pieces]))
    return Pieces(
        pieces=pieces,
        splits=splits,
        unfinished=unfinished,
        ending=unfinished or _worst_ending(pieces, float(times[-1])),
        steps=sum(piece.steps for piece in pieces),
        times=times,
        diagnostics=_totals(pieces),
        settings=settings,
    )


def size_names(pieces: list[Piece]) -> tuple[str, str]:
    """The names of the diagnostics that measure the boundary and the enclosed region."""
    measure = frames_of(pieces[0])[0].mesh.measure
    return measure.size_name, measure.content_name


def _worst_ending(pieces: list[Piece], t: float) -> Ending:
    """The worst ending among the remaining pieces of a run that has reached the time `t`.

    From best to worst, the statuses are steady, finished, event, singular, and all others.
    """
    left = {k: piece for k, piece in enumerate(pieces) if piece.fate == REMAINS}
    if not left:
        last = max(pieces, key=lambda piece: piece.span[1])
        return Ending(Cause.VANISHED, f"every piece has vanished by t = {t:.8g}", last.place)
    best_first = [Status.STEADY, Status.FINISHED, Status.EVENT, Status.SINGULAR]
    k = max(
        left, key=lambda k: best_first.index(left[k].status) if left[k].status in CONCLUSIVE else 9
    )
    worst = left[k]
    if worst.status in best_first[:2]:
        message = f"{len(left)} piece{'s' * (len(left) > 1)} at t = {t:.8g}"
    else:
        message = f"piece {k}, from t = {worst.span[0]:.8g}: {worst.message}"
    return worst.ending._replace(message=message)


def _totals(pieces: list[Piece]) -> dict[str, Array]:
    t = np.unique(np.hstack([_global_times(p, p.diagnostics["t"]) for p in pieces]))
    t = np.union1d(t[:: -(-len(t) // _MAX_ROWS_OF_TOTALS)], [piece.span for piece in pieces])
    (size, content), first = size_names(pieces), pieces[0]
    totals = {name: np.zeros(len(t)) for name in ("pieces", size, content, "energy")}
    # A run with a region reports the area of the material, and any other a signed area.
    sign = 1 if "region" in first.settings else np.sign(first.diagnostics[content][0])
    for piece in pieces:
        rows = piece.diagnostics | {"pieces": np.ones(len(piece.diagnostics["t"]))}
        # A closed piece's area takes the sign of the whole, and a hole's the opposite sign.
        if piece.parent is not None and "area" in rows and piece.final.closed:
            rows["area"] = sign * (-1 if piece.is_hole else 1) * np.abs(rows["area"])
        exists = piece.exists_at(t)
        for name, total in totals.items():
            total += exists * np.interp(t - piece.span[0], rows["t"], rows[name])
    return {"t": t} | totals


def _global_times(piece: Piece, times: Array) -> Array:
    """Convert a piece's local `times` to global ones, of which the last is exactly its end."""
    return np.append(np.minimum(piece.span[0] + times[:-1], piece.span[1]), piece.span[1])
