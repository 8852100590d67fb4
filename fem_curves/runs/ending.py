"""Why a run ended, and where. Programs decide by these values; the sentences are for people."""

import math
from enum import StrEnum
from typing import NamedTuple

from fem_curves.curves.elements import Array


class Status(StrEnum):
    """How a run ended, in broad terms."""

    FINISHED = "finished"
    STEADY = "steady"
    EVENT = "event"
    SINGULAR = "singular"
    MAX_STEPS = "max_steps"
    INTERRUPTED = "interrupted"
    FAILED = "failed"
    MAX_NODES = "max_nodes"


SUCCESSFUL = (Status.FINISHED, Status.STEADY, Status.EVENT)
#: The endings that are answers. After the others, there is more to compute.
CONCLUSIVE = (*SUCCESSFUL, Status.SINGULAR)


class Cause(StrEnum):
    """Why a run ended. Each cause has one `status`."""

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
    STOP_FUNCTION = "stop_function", Status.EVENT, "the stop function {} fired"
    VANISHED = "vanished", Status.SINGULAR, "the curve shrinks to a point"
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


#: Each by its value. `Cause(value)` does the same, but a type checker takes it for `__new__`.
CAUSES = {cause.value: cause for cause in Cause}
CONTACTS = (Cause.SELF_CONTACT, Cause.SUBSTRATE_CONTACT)
#: The singularities of a curve that is still there.
BLOW_UPS = tuple(c for c in Cause if c.status == Status.SINGULAR and c != Cause.VANISHED)
#: What a run comes to when it meets more than it can resolve.
BREAKDOWNS: tuple[Cause, ...] = (*(c for c in BLOW_UPS if c != Cause.PINCH_OFF), Cause.STEP_FAILED)
BREAKDOWNS += Cause.TINY_CELLS, Cause.NODE_LIMIT
BREAKDOWNS += Cause.FOLDED_CELL, Cause.SHARP_CORNER

#: For each cause that can outrank another, the causes that it outranks. See `decide`.
_OUTRANKS: dict[Cause, tuple[Cause, ...]] = {
    # A breakdown at a corner that the energy wants is caused by that corner.
    Cause.SHARP_CORNER: BREAKDOWNS,
    # Nothing that an ill-posed flow arrives at is an answer.
    Cause.ILL_POSED: (*BREAKDOWNS, *(cause for cause in Cause if cause.status in CONCLUSIVE)),
    # The user must hear of these two, however the computation has ended.
    Cause.EXCEPTION: tuple(Cause),
    Cause.WRITE_FAILED: tuple(Cause),
}


class Ending(NamedTuple):
    cause: Cause
    message: str
    #: Of a contact or a singularity.
    place: Array | None = None
    #: The name of the user's function that fired.
    stopped_by: str | None = None

    @property
    def status(self) -> Status:
        return self.cause.status

    @classmethod
    def of(cls, cause: Cause, *details: object) -> "Ending":
        """`details` fill the gaps in the cause's words."""
        return cls(cause, cause.words.format(*details))

    @classmethod
    def at(cls, t: float, cause: Cause, *details: object) -> "Ending":
        when = "t" if cause == Cause.END_TIME else "at t"
        return cls(cause, f"{cause.words.format(*details)} {when} = {t:.8g}")

    def near(self, place: Array, size: float) -> "Ending":
        """With its place, which the message gives to about 10⁻⁴ of the curve's `size`."""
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
