"""How, why and where a run ended, and the warnings that it records."""

import math
from enum import StrEnum, auto
from typing import NamedTuple

from fem_curves.geometry.mesh import Array

# --------------------------------------------------------------------------------------------------
# How, why and where a run ended.
#
# A `Status` is the broad outcome, and a `Cause` the exact reason. Monitors propose an `Ending`,
# which is a cause with a message and perhaps a place, and `decide` chooses among the proposals.
# Programs should test statuses and causes. The messages are for people, and their wording may
# change.


class Status(StrEnum):
    """How a run ended, in broad terms. Each member equals its name in lower case, as a string.

    Attributes:
        FINISHED: The run reached `t_end`.
        STEADY: The curve came to rest, as `Steady` defines it.
        EVENT: The curve touched something, or a stop function fired.
        SINGULAR: The curve shrank to a point, a neck closed, or the curvature blew up.
        MAX_STEPS: The steps ran out, or no stop condition was ever met.
        INTERRUPTED: Ctrl-C or SIGTERM stopped the run, or it was loaded before it had ended.
        FAILED: The computation could not go on. The result holds everything up to then.
        MAX_NODES: An adaptive mesh needed more than its `max_nodes`.
    """

    FINISHED = "finished"
    STEADY = "steady"
    EVENT = "event"
    SINGULAR = "singular"
    MAX_STEPS = "max_steps"
    INTERRUPTED = "interrupted"
    FAILED = "failed"
    MAX_NODES = "max_nodes"


SUCCESSFUL = (Status.FINISHED, Status.STEADY, Status.EVENT)
#: The statuses that say what the flow does. With any other, the computation was cut short.
CONCLUSIVE = (*SUCCESSFUL, Status.SINGULAR)


class Cause(StrEnum):
    """Why a run ended. Each member equals its name in lower case, as a string.

    Attributes:
        status: The `Status` that goes with this cause.
        words: The template of the ending's message.
        END_TIME: The run reached `t_end`.
        REST: The curve came to rest.
        SELF_CONTACT: The curve touched itself.
        SUBSTRATE_CONTACT: The curve touched a substrate or another wall, away from its ends.
        PIECES_MET: Two pieces of a run touched each other.
        STOP_FUNCTION: The user's function fired. `Result.stopped_by` has its name.
        VANISHED: The curve shrank to a point.
        EDGE_VANISHED: An edge of a network shrank to a point.
        EDGE_CONTACT: An edge of a network touched itself or another, away from their junctions.
        BLOW_UP: The curvature blew up.
        PINCH_OFF: A neck of a surface of revolution reached the axis.
        OUTGREW_MESH: The curvature grew beyond what a fixed mesh resolves.
        OUTGREW_STEP: The curvature grew beyond what a fixed time step resolves.
        NODES_MET: Two neighbouring nodes of a fixed mesh met.
        STEP_LIMIT: The run took `max_steps` steps.
        NEVER_STOPPED: Without `t_end`, no stop condition was met in 10¹² of the curve's time units.
        NODE_LIMIT: An adaptive mesh needed more than its `max_nodes`.
        TINY_CELLS: An adaptive mesh needed cells as short as rounding errors.
        FOLDED_CELL: A curved cell folded over at a sharp tip.
        SHARP_CORNER: An anisotropic energy formed a corner that was too sharp to follow.
        STEP_FAILED: The solver could take no further step.
        ILL_POSED: The energy changed during the run so that its flow became ill-posed.
        EXCEPTION: An exception was raised during the run, for example by a callback.
        WRITE_FAILED: The run folder could not be written.
        PIECE_LIMIT: A run in pieces reached the largest number of pieces.
        PIECE_FAILED: The run of a piece could not start.
        REQUEST: Ctrl-C or SIGTERM stopped the run.
        NOT_ENDED: The run was loaded from a folder in which it had not ended.
    """

    status: Status
    words: str

    def __new__(cls, value: str, status: Status, words: str) -> "Cause":
        cause = str.__new__(cls, value)
        cause._value_, cause.status, cause.words = value, status, words
        return cause

    END_TIME = "end_time", Status.FINISHED, "reached"
    REST = "rest", Status.STEADY, "the curve is at rest"
    SELF_CONTACT = "self_contact", Status.EVENT, "the curve touches itself"
    SUBSTRATE_CONTACT = "substrate_contact", Status.EVENT, "the film touches its substrate"
    PIECES_MET = "pieces_met", Status.EVENT, "{} meet"
    STOP_FUNCTION = "stop_function", Status.EVENT, "the stop function {} fired"
    VANISHED = "vanished", Status.SINGULAR, "the curve shrinks to a point"
    EDGE_VANISHED = "edge_vanished", Status.SINGULAR, "the edge between {!r} and {!r} vanishes"
    EDGE_CONTACT = "edge_contact", Status.EVENT, "two edges touch"
    BLOW_UP = "blow_up", Status.SINGULAR, "the curvature blows up"
    PINCH_OFF = "pinch_off", Status.SINGULAR, "a neck reaches the axis"
    OUTGREW_MESH = "outgrew_mesh", Status.SINGULAR, "the curvature outgrows the mesh"
    OUTGREW_STEP = "outgrew_step", Status.SINGULAR, "the curvature outgrows the time step"
    NODES_MET = "nodes_met", Status.SINGULAR, "two nodes meet"
    STEP_LIMIT = "step_limit", Status.MAX_STEPS, "used all {:,} steps"
    NEVER_STOPPED = "never_stopped", Status.MAX_STEPS, "no stop condition had been met"
    NODE_LIMIT = "node_limit", Status.MAX_NODES, "the mesh needs over {:,} nodes"
    TINY_CELLS = "tiny_cells", Status.FAILED, "the mesh needs cells as short as rounding errors"
    FOLDED_CELL = "folded_cell", Status.FAILED, "a tip is too sharp for curved cells, and folds one"
    SHARP_CORNER = "sharp_corner", Status.FAILED, "the energy wants a corner too sharp to follow"
    STEP_FAILED = "step_failed", Status.FAILED, "{}"
    ILL_POSED = "ill_posed", Status.FAILED, "by t = {:.8g} the energy {}"
    EXCEPTION = "exception", Status.FAILED, "{!r} was raised"
    WRITE_FAILED = "write_failed", Status.FAILED, "the run folder could not be written ({})"
    PIECE_LIMIT = "piece_limit", Status.FAILED, "it needs over {:,} pieces, the limit"
    PIECE_FAILED = "piece_failed", Status.FAILED, "a piece could not start at t = {:.8g}: {}"
    REQUEST = "request", Status.INTERRUPTED, "stopped on request"
    NOT_ENDED = "not_ended", Status.INTERRUPTED, "the run had not ended when it was saved"


#: The causes by value. `Cause(value)` works too, but mypy checks that call against `__new__`.
CAUSES = {cause.value: cause for cause in Cause}
CONTACTS = (Cause.SELF_CONTACT, Cause.SUBSTRATE_CONTACT, Cause.EDGE_CONTACT)
#: All singularities except that of shrinking to a point.
BLOW_UPS = tuple(
    cause
    for cause in Cause
    if cause.status == Status.SINGULAR and cause not in (Cause.VANISHED, Cause.EDGE_VANISHED)
)
#: The causes that may only mean that the mesh or the steps could not resolve the curve.
BREAKDOWNS: tuple[Cause, ...] = (*(c for c in BLOW_UPS if c != Cause.PINCH_OFF), Cause.STEP_FAILED)
BREAKDOWNS += Cause.TINY_CELLS, Cause.NODE_LIMIT
BREAKDOWNS += Cause.FOLDED_CELL, Cause.SHARP_CORNER

#: For each cause that can outrank another, the causes that it outranks. See `decide`.
_OUTRANKS: dict[Cause, tuple[Cause, ...]] = {
    # A breakdown at a corner that the energy favours is caused by that corner.
    Cause.SHARP_CORNER: BREAKDOWNS,
    # Nothing that an ill-posed flow arrives at is an answer.
    Cause.ILL_POSED: (*BREAKDOWNS, *(cause for cause in Cause if cause.status in CONCLUSIVE)),
    # The user must hear of these two, however the computation has ended.
    Cause.EXCEPTION: tuple(Cause),
    Cause.WRITE_FAILED: tuple(Cause),
}


class Ending(NamedTuple):
    """The cause of a run's end, with its message and any details."""

    cause: Cause
    message: str
    #: The coordinates of a contact or a singularity.
    place: Array | None = None
    #: The name of the user's function that fired.
    stopped_by: str | None = None

    @property
    def status(self) -> Status:
        return self.cause.status

    @classmethod
    def of(cls, cause: Cause, *details: object) -> "Ending":
        """An ending whose message is `cause.words`, formatted with `details`."""
        return cls(cause, cause.words.format(*details))

    @classmethod
    def at(cls, t: float, cause: Cause, *details: object) -> "Ending":
        """An ending like that from `of`, whose message also gives the time `t`."""
        when = "t" if cause == Cause.END_TIME else "at t"
        return cls(cause, f"{cause.words.format(*details)} {when} = {t:.8g}")

    def near(self, place: Array, size: float) -> "Ending":
        """This ending with a `place`, which the message gives to about 10⁻⁴ × `size`."""
        decimals = max(0, 4 - math.floor(math.log10(size)))
        where = ", ".join(f"{round(value, decimals) + 0.0:.12g}" for value in place.tolist())
        return self._replace(message=f"{self.message}, near x = ({where})", place=place)


def outranks(cause: Cause, ending: Ending | None) -> bool:
    """Whether a new ending of this `cause` would take the place of `ending`."""
    return ending is None or ending.cause in _OUTRANKS.get(cause, ())


def decide(so_far: Ending | None, proposed: Ending) -> Ending:
    """The one rule for how a run ends when several monitors propose an ending.

    The first proposal stands, unless a later one names a deeper cause, as `_OUTRANKS` lists them.
    """
    return so_far if so_far and not outranks(proposed.cause, so_far) else proposed


# --------------------------------------------------------------------------------------------------
# The warnings that a run records: each is a text for people, and a kind for programs to test.


class WarningKind(StrEnum):
    """What a warning is about. Each member equals its name in lower case, as a string.

    `docs/troubleshooting.md` gives the thresholds and the remedies.

    Attributes:
        COARSE_MESH: A fixed mesh was plainly too coarse, or a flow with bending got a tangle.
        CHECK_DIFFERS: The finer run of `check=True` ended in another way.
        AREA_DRIFT: An area or a volume drifted that the flow preserves.
        ENERGY_ROSE: The energy rose, though the flow should lower it.
        NOT_FINITE: A diagnostic became NaN or infinite.
        TOUCHING_AT_START: `SelfContact` was asked for, and the initial curve touches itself.
        CUT_CLOSED_UP: A cut removed much of the curve as too thin for the tolerance.
        NOT_CUT: A contact could not be cut, so that its piece ends there.
        UNSTABLE_REST: The curve stays in an unstable state, since nothing perturbs it.
        FED_WAVES: BDF of the chosen order amplified oscillations that should not grow.
        THIN_OBSTACLE: A fixed step moved the curve so far that it may have crossed an obstacle.
        CURVATURE_JUMP: The curvature grew so much in one fixed step that it may hide a singularity.
        EARLY_SINGULARITY: A singularity came after so few fixed steps that they may be its cause.
        UNUSED_MOBILITY: The flow defines a mobility that nothing reads.
        UNUSED_ENERGY: The flow overrides `energy`, but its law of motion does not read that method.
        CURVE_FILE: Reading the curve's file gave a warning.
        CUT_CHANGED_AREA: A cut changed the area or the volume by more than the tolerance.
        SLOW_EDGE: The mesh does not resolve the end of a network's edge that is very slow.
        OTHER: A warning of no known kind, from a folder of an earlier release.
    """

    COARSE_MESH = auto()
    CHECK_DIFFERS = auto()
    AREA_DRIFT = auto()
    ENERGY_ROSE = auto()
    NOT_FINITE = auto()
    TOUCHING_AT_START = auto()
    CUT_CLOSED_UP = auto()
    NOT_CUT = auto()
    UNSTABLE_REST = auto()
    FED_WAVES = auto()
    THIN_OBSTACLE = auto()
    CURVATURE_JUMP = auto()
    EARLY_SINGULARITY = auto()
    UNUSED_MOBILITY = auto()
    UNUSED_ENERGY = auto()
    CURVE_FILE = auto()
    CUT_CHANGED_AREA = auto()
    SLOW_EDGE = auto()
    OTHER = auto()


class RunWarning(NamedTuple):
    """One warning: its kind, and its text with the remedy."""

    #: A `WarningKind`, or the name of a kind that only an earlier release had.
    kind: str
    text: str
