"""The kinds of reason to doubt a result."""

from collections.abc import Sequence
from enum import StrEnum, auto
from typing import NamedTuple


class WarningKind(StrEnum):
    """What a warning is about. `docs/troubleshooting.md` has each one's mend."""

    COARSE_MESH = auto()
    NO_SECOND_TRY = auto()
    CHECK_DIFFERS = auto()
    AREA_DRIFT = auto()
    LONG_RUN = auto()
    ENERGY_ROSE = auto()
    NOT_FINITE = auto()
    TOUCHING_AT_START = auto()
    CUT_CLOSED_UP = auto()
    NOT_CUT = auto()
    OVERLAP = auto()
    UNSTABLE_REST = auto()
    MISSED_GROWTH = auto()
    LOST_SEED = auto()
    FED_WAVES = auto()
    THIN_OBSTACLE = auto()
    CURVATURE_JUMP = auto()
    EARLY_SINGULARITY = auto()
    ANGLE_UNITS = auto()
    UNUSED_MOBILITY = auto()
    CURVE_FILE = auto()
    OTHER = auto()


class RunWarning(NamedTuple):
    """One warning: its kind, and its text with the remedy."""

    kind: WarningKind
    text: str


def texts_of(warnings: Sequence[RunWarning]) -> tuple[str, ...]:
    return tuple(warning.text for warning in warnings)


def kinds_of(warnings: Sequence[RunWarning]) -> tuple[WarningKind, ...]:
    return tuple(warning.kind for warning in warnings)
