"""Where a piece of a larger run comes from."""

from typing import NamedTuple


class PieceOrigin(NamedTuple):
    #: The flow's time at the start of the piece's own clock, which can count far shorter steps.
    t: float = 0.0
    #: Whether the material lies outside the piece.
    is_hole: bool = False


UNCUT = PieceOrigin()
