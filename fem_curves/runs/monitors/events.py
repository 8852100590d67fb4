"""Ends a run at an event: a contact, a neck that closes, or the user's stop function.

Each kind of event has a trigger. Its method `fired` tests one state, and `fired_within` returns a
state of the last step at which the event has happened, if there is one. The moment of the event is
then found by bisection, and the step is cut short there.
"""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np

from fem_curves.curves.bed import Bed
from fem_curves.curves.contact import (
    is_simple,
    lowest_local_minimum,
    may_touch,
    place_of_contact,
    room_to_move,
)
from fem_curves.curves.curve import mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import dots, greatest
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.nearness import comes_within
from fem_curves.curves.profiles import ends_on_the_axis, mean_radius, narrowest_neck
from fem_curves.errors import InputError
from fem_curves.flows.interface import revolves
from fem_curves.runs.ending import Cause, Ending
from fem_curves.runs.plan import Plan
from fem_curves.runs.run_warnings import WarningKind
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.state import State
from fem_curves.runs.step import Monitor, Step
from fem_curves.runs.stops import SelfContact, Steady


class Events(Monitor):
    """Watches the stop conditions that are events, and the necks of a surface."""

    def __init__(self, plan: Plan) -> None:
        stops, boundary = plan.stops, plan.boundary
        self._triggers: list[_Trigger] = [
            _Contact(stop.thickness) if isinstance(stop, SelfContact) else _UserTrigger(stop)
            for stop in stops
            if not isinstance(stop, Steady)
        ]
        if boundary and boundary.bed:
            contacts = (stop for stop in stops if isinstance(stop, SelfContact))
            self._triggers += [_SubstrateContact(boundary.bed, stop.thickness) for stop in contacts]

        if revolves(plan.flow):
            self._triggers.append(_Neck(plan))

    def observe(self, step: Step) -> None:
        found = [
            (late if step.is_first else _locate(trigger, step, late), trigger)
            for trigger in self._triggers
            if (late := trigger.fired_within(step))
        ]
        if found:
            step.new, first = min(found, key=lambda pair: pair[0].t)
            step.propose(first.ending(step.new))

    def finish(self, step: Step) -> None:
        first = step.record.frames[0]
        contacts = (trigger for trigger in self._triggers if isinstance(trigger, _Contact))
        if any(
            contact.touches(first.mesh, first.points - first.points[0], 1) for contact in contacts
        ):
            step.warn(
                WarningKind.TOUCHING_AT_START,
                "The curve touches or crosses itself from the start, so self-contact can stop it "
                "only after it has come apart.",
            )


def _locate(trigger: "_Trigger", step: Step, new: Snapshot) -> Snapshot:
    """The first state in the step, up to `new`, at which the condition holds, by bisection."""
    before = step.old.t
    # Chords place a contact to no more than about 10⁻⁶ of a step.
    for _ in range(20 if isinstance(trigger, _Contact | _SubstrateContact) else 40):
        middle = step.at((before + new.t) / 2)
        if trigger.fired(middle):
            new = middle
        else:
            before = middle.t
    return new


class _Contact:
    """Triggers when two parts of the curve touch, or come within `thickness` of each other.

    A curve that touches itself at the start must first come apart.
    """

    def __init__(self, thickness: float) -> None:
        self._thickness, self._was_apart = thickness, False
        #: A state, and the squares of the distances by which its nodes may move with no contact.
        self._clear: tuple[Snapshot, Array] | None = None
        self._most_room = 0.05

    def ending(self, state: Snapshot) -> Ending:
        place = place_of_contact(state.mesh, state.points, self._thickness)
        return Ending.at(state.t, Cause.SELF_CONTACT)._replace(place=place)

    def touches(self, mesh: Mesh, points: Array, unit: float, margin: float = 0) -> bool:
        """Whether the curve touches itself. `points` and `margin` are multiples of `unit`."""
        if not self._thickness:
            return not is_simple(mesh, points)
        return comes_within(
            mesh.sampled(points, 4 * mesh.nodes), self._thickness / unit + margin, mesh.closed
        )

    def fired(self, state: Snapshot) -> bool:
        touches = self.touches(state.mesh, state.scaled_x, state.units.length)
        self._was_apart |= not touches
        return self._was_apart and touches

    def fired_within(self, step: Step) -> Snapshot | None:
        """A state in the step that has a contact, or None.

        In space, one strand can pass right through another within a step. So a step in which
        strands come near is halved repeatedly, and each half is tested.
        """
        if self._was_apart and not self._thickness and self._is_clear(step.new):
            return None
        spans = [(step.old, step.new)]
        while spans and self._thickness and self._was_apart:
            old, new = spans.pop()
            moves, unit = new.scaled_x - old.scaled_x, new.units.length
            closing = 2 * float(np.linalg.norm(moves - moves.mean(axis=0), axis=1).max())
            if not self.touches(new.mesh, new.scaled_x, unit, margin=closing):
                continue
            halfway = (old.t + new.t) / 2
            if closing * unit > 0.05 * self._thickness and old.t < halfway < new.t:
                spans += [(middle := step.at(halfway), new), (old, middle)]
            elif self.fired(new):
                return new
        return step.new if spans and self.fired(step.new) else None

    def _is_clear(self, state: Snapshot) -> bool:
        """Whether a contact can be ruled out cheaply, because the nodes have room to move."""
        if self._clear and self._clear[0].mesh is state.mesh:
            moves = state.scaled_x - self._clear[0].scaled_x
            if greatest(dots(moves, moves) - self._clear[1]) < 0:
                return True
        most = self._most_room * state.polygon.radius
        room = room_to_move(state.mesh, state.scaled_x, state.polygon, most)
        self._most_room = min(max(self._most_room * (0.5 if room is None else 1.1), 1e-12), 1)
        self._clear = None if room is None else (state, room**2)
        return room is not None


class _SubstrateContact:
    """Triggers when the curve, away from its ends, comes within `thickness` of a substrate."""

    def __init__(self, bed: Bed, thickness: float) -> None:
        self._bed, self._thickness = bed, thickness

    def ending(self, state: Snapshot) -> Ending:
        place = self._bed.origin + self._lowest(state)[1]
        return Ending.at(state.t, Cause.SUBSTRATE_CONTACT)._replace(place=place)

    def fired_within(self, step: Step) -> Snapshot | None:
        return step.new if self.fired(step.new) else None

    def fired(self, state: Snapshot) -> bool:
        points = state.units.length * state.scaled_x
        is_near = may_touch(state.mesh, points, self._bed, self._thickness)
        return is_near and bool(self._lowest(state)[0] <= self._thickness)

    def _lowest(self, state: Snapshot) -> tuple[float, Array]:
        return lowest_local_minimum(state.mesh, state.units.length * state.scaled_x, self._bed)


class _Neck:
    """Triggers when a neck of a surface of revolution has closed.

    On an adaptive mesh, that is when its radius falls to the tolerance. On a fixed mesh, it is when
    the neck is too thin for the cells or the steps to resolve.
    """

    def __init__(self, plan: Plan) -> None:
        curve, self._dt = plan.curve, plan.scheme.fixed_dt or 0.0
        self._size = mean_radius(mesh_of(curve), curve.points)
        self._ends_count = [not is_on for is_on in ends_on_the_axis(curve)]
        # A thinner neck would be reported as a blow-up of the curvature first.
        self._least = plan.adaptive and max(5 * plan.adaptive.tol * self._size, 1e-5 * curve.length)

    def ending(self, state: Snapshot) -> Ending:
        node = narrowest_neck(state.mesh, state.scaled_x, self._ends_count)
        place = np.array([0.0, state.points[node or 0, 1]])
        return Ending.at(state.t, Cause.PINCH_OFF).near(place, state.units.length)

    def fired_within(self, step: Step) -> Snapshot | None:
        return step.new if self.fired(step.new) else None

    def fired(self, state: Snapshot) -> bool:
        if (node := narrowest_neck(state.mesh, state.scaled_x, self._ends_count)) is None:
            return False
        unit = state.units.length
        least = self._least or unit * state.polygon.edge_lengths[node]
        least = max(least, state.units.smoothed_by(self._dt))
        return bool(unit * state.scaled_x[node, 0] < min(least, self._size / 4))


class _UserTrigger:
    """Triggers when the user's stop function returns True, or a number whose sign has changed."""

    def __init__(self, function: Callable[[State], bool | float]) -> None:
        self._function, self._name = function, getattr(function, "__name__", repr(function))
        self._first_sign = 0.0

    def ending(self, state: Snapshot) -> Ending:
        return Ending.at(state.t, Cause.STOP_FUNCTION, self._name)._replace(stopped_by=self._name)

    def fired_within(self, step: Step) -> Snapshot | None:
        return step.new if self.fired(step.new) else None

    def fired(self, state: Snapshot) -> bool:
        value: object = self._function(State(state))
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if not isinstance(value, Real) or math.isnan(value):
            raise InputError(
                f"The stop function {self._name} returned {value!r}. It must return True or "
                "False, or a number whose sign changes at the event."
            )
        sign = float(np.sign(float(value)))
        self._first_sign = self._first_sign or sign
        return sign != self._first_sign


type _Trigger = _Contact | _SubstrateContact | _Neck | _UserTrigger
