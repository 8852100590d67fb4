"""The warnings that a run records: each is a text for people, and a kind for programs to test."""

from collections.abc import Sequence
from enum import StrEnum, auto
from typing import NamedTuple


class WarningKind(StrEnum):
    """What a warning is about. Each member equals its name in lower case, as a string.

    `docs/troubleshooting.md` gives the thresholds and the remedies.

    Attributes:
        COARSE_MESH: A fixed mesh was so coarse that the result is probably off by 1% or more.
        NO_SECOND_TRY: The command could not repeat the run on an adaptive mesh.
        CHECK_DIFFERS: The finer run of `check=True` ended in another way.
        AREA_DRIFT: An area or a volume drifted that the flow preserves.
        LONG_RUN: The run lasted so long that the mesh's error has moved the curve.
        ENERGY_ROSE: The energy rose, though the flow should lower it.
        NOT_FINITE: A diagnostic became NaN or infinite.
        TOUCHING_AT_START: `SelfContact` was asked for, and the initial curve touches itself.
        CUT_CLOSED_UP: A cut removed much of the curve as too thin for the tolerance.
        NOT_CUT: A contact could not be cut, so that its piece ends there.
        OVERLAP: Two pieces overlap, as they can because they do not interact.
        UNSTABLE_REST: The curve has come to rest in an unstable equilibrium.
        MISSED_GROWTH: The time steps were too long for a growing mode.
        LOST_SEED: Short waves became unstable on an adaptive mesh too coarse to represent them.
        FED_WAVES: BDF of the chosen order amplified oscillations that should not grow.
        THIN_OBSTACLE: A fixed step moved the curve so far that it may have crossed an obstacle.
        CURVATURE_JUMP: The curvature grew so much in one fixed step that it may hide a singularity.
        EARLY_SINGULARITY: A singularity came after so few fixed steps that they may be its cause.
        ANGLE_UNITS: A contact angle assumes a surface energy of 1, and the flow has another.
        UNUSED_MOBILITY: The flow defines a mobility that nothing reads.
        UNUSED_ENERGY: The flow overrides `energy`, but its law of motion does not read that method.
        CURVE_FILE: Reading the curve file of a sweep's case gave a warning.
        GUESSED_GEOMETRY: The side of the material, or a substrate, had to be guessed.
        FLUX_THROUGH_END: Much material passed through a fixed end whose flux was not stated.
        CUT_CHANGED_AREA: A cut changed the area or the volume by more than the tolerance.
        SLOW_EDGE: The mesh does not resolve the end of a network's edge that is very slow.
        OTHER: A warning of no known kind, from a folder of an earlier release.
    """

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
    UNUSED_ENERGY = auto()
    CURVE_FILE = auto()
    GUESSED_GEOMETRY = auto()
    FLUX_THROUGH_END = auto()
    CUT_CHANGED_AREA = auto()
    SLOW_EDGE = auto()
    OTHER = auto()


class RunWarning(NamedTuple):
    """One warning: its kind, and its text with the remedy."""

    kind: WarningKind
    text: str


def texts_of(warnings: Sequence[RunWarning]) -> tuple[str, ...]:
    return tuple(warning.text for warning in warnings)


def kinds_of(warnings: Sequence[RunWarning]) -> tuple[WarningKind, ...]:
    return tuple(warning.kind for warning in warnings)
