"""Where a piece of a larger run comes from."""

from typing import NamedTuple


class Birth(NamedTuple):
    #: The flow's time at the start of the piece's own clock, which can count far shorter steps.
    t: float = 0.0
    #: Whether the normal points inwards.
    is_hole: bool = False


UNCUT = Birth()
