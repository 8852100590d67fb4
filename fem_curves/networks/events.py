"""The changes of topology that the run of a network records."""

from enum import StrEnum, auto
from typing import NamedTuple

from fem_curves.curves.elements import Array
from fem_curves.networks.graph import Name


class EventKind(StrEnum):
    """What changed in a network. Each member equals its name in lower case, as a string.

    Attributes:
        FLIP: An edge vanished and another grew in its place, so that neighbours switched.
        VANISH: A region, or one part of it, shrank to a point.
        COLLAPSE: An edge vanished, and left a stable junction of four or more edges.
        SPLIT: A junction of four or more edges was or became unstable, and split.
        SEPARATION: An edge shrank onto a wall, and the regions on its two sides came apart.
        CORNER: An end slid into the corner between two walls, and went on along the other wall.
        WALL_CONTACT: An edge touched a wall, and was cut there.
        MERGE: Two parts of one named region touched, and became one.
        PINCH_OFF: A neck closed, so that the outside on its two sides became one.
    """

    FLIP = auto()
    VANISH = auto()
    COLLAPSE = auto()
    SPLIT = auto()
    SEPARATION = auto()
    CORNER = auto()
    WALL_CONTACT = auto()
    MERGE = auto()
    PINCH_OFF = auto()


class NetworkEvent(NamedTuple):
    """A change of a network's topology.

    Attributes:
        t: Its time.
        kind: An `EventKind`, or the `Cause` of the ending if the run could not go on.
        place: Its coordinates.
        regions: The region that vanished, or else the regions that met at the place.
    """

    t: float
    kind: StrEnum
    place: Array
    regions: tuple[Name, ...] = ()


class Change(NamedTuple):
    """An event as surgery knows it: without a time, and with the indices of its regions."""

    kind: EventKind
    place: Array
    regions: tuple[int, ...]


def kind_of_joining(region: int) -> EventKind:
    """The kind of event in which two parts of `region` become one."""
    return EventKind.MERGE if region >= 0 else EventKind.PINCH_OFF
