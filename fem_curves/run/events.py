"""Ends a run at an event: a contact, a neck that closes, or the user's stop function.

Each kind of event has a trigger. Its method `fired` tests one state, and `fired_within` returns a
state of the last step at which the event has happened, if there is one. The moment of the event is
then found by bisection, and the step is cut short there.
"""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Protocol

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.contact import (
    comes_within,
    is_simple,
    lowest_local_minimum,
    may_touch,
    place_of_contact,
    room_to_move,
)
from fem_curves.geometry.measures import Polygon, dots, greatest, largest
from fem_curves.geometry.mesh import Array, Mesh
from fem_curves.geometry.profiles import ends_on_the_axis, narrowest_neck, neck_scale
from fem_curves.geometry.walls import CurvedWall
from fem_curves.model.boundary import Boundary
from fem_curves.model.model import CurveModel
from fem_curves.run.loop import Monitor, Step
from fem_curves.run.outcomes import Cause, Ending, WarningKind
from fem_curves.run.plan import Plan
from fem_curves.run.settings import SelfContact, Stop
from fem_curves.run.state import Snapshot, State


class Trigger(Protocol):
    """The test for one kind of event."""

    #: How often the step is halved to locate the event.
    halvings: int

    def fired(self, state: Snapshot) -> bool: ...

    def fired_within(self, step: Step) -> Snapshot | None: ...

    def ending(self, state: Snapshot) -> Ending: ...


#: Chords place a contact to no more than about 10⁻⁶ of a step.
CONTACT_HALVINGS = 20


def triggers_of_functions(stops: Sequence[Stop]) -> list[Trigger]:
    """The triggers of the user's stop functions."""
    return [_UserTrigger(stop) for stop in stops if callable(stop)]


def triggers_of_a_curve(plan: Plan[CurveModel]) -> list[Trigger]:
    """The triggers of `SelfContact`, of the walls, and of the necks of a surface."""
    boundary = plan.model.boundary
    distances = [stop.thickness for stop in plan.stops if isinstance(stop, SelfContact)]
    triggers: list[Trigger] = [*map(_Contact, distances)]
    if boundary.obstacles:
        triggers.append(_WallContact(boundary, max(distances, default=0.0)))
    if plan.model.mesh.measure.has_axis:
        triggers.append(_Neck(plan))
    return triggers


class Events(Monitor):
    """Ends the run at the first moment at which one of the `triggers` fires."""

    def __init__(self, triggers: Sequence[Trigger]) -> None:
        self._triggers = triggers

    def observe(self, step: Step) -> None:
        found = [
            (first_state_where(trigger.fired, step, late, trigger.halvings), trigger)
            for trigger in self._triggers
            if (late := trigger.fired_within(step))
        ]
        if found:
            state, first = min(found, key=lambda pair: pair[0].t)
            step.cut_short(state)
            step.propose(first.ending(state))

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


def first_state_where(
    holds: Callable[[Snapshot], bool], step: Step, new: Snapshot, halvings: int
) -> Snapshot:
    """The first state in the step, up to `new`, at which the condition holds, by bisection."""
    before = step.old.t
    for _ in range(0 if step.is_first else halvings):
        middle = step.at((before + new.t) / 2)
        if holds(middle):
            new = middle
        else:
            before = middle.t
    return new


class _Contact:
    """Triggers when two parts of the curve touch, or come within `thickness` of each other.

    A curve that touches itself at the start must first come apart.
    """

    halvings = CONTACT_HALVINGS

    def __init__(self, thickness: float) -> None:
        self._thickness, self._was_apart = thickness, False
        #: A state, and the squares of the distances by which its nodes may move with no contact.
        self._clear: tuple[Snapshot, Array] | None = None
        self._most_room = 0.05

    def ending(self, state: Snapshot) -> Ending:
        place = place_of_contact(*state.mesh.unrolled(state.points), self._thickness)
        return Ending.at(state.t, Cause.SELF_CONTACT)._replace(place=place)

    def touches(self, mesh: Mesh, points: Array, unit: float, margin: float = 0) -> bool:
        """Whether the curve touches itself. `points` and `margin` are multiples of `unit`."""
        mesh, points = mesh.unrolled(points)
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
        mesh, x = state.mesh.unrolled(state.scaled_x)
        room = room_to_move(
            mesh, x, state.polygon if mesh is state.mesh else Polygon(mesh, x), most
        )
        if room is not None and state.mesh.periodic:
            room = np.minimum(room[: state.mesh.nodes], room[-state.mesh.nodes :])
        self._most_room = min(max(self._most_room * (0.5 if room is None else 1.1), 1e-12), 1)
        self._clear = None if room is None else (state, room**2)
        return room is not None


class _WallContact:
    """Triggers when the curve, away from its ends, comes within `thickness` of a wall."""

    halvings = CONTACT_HALVINGS

    def __init__(self, boundary: Boundary, thickness: float) -> None:
        self._obstacles, self._thickness = boundary.obstacles, thickness
        self._origin = boundary.region.origin
        #: How far a step may move the curve without a risk of jumping over a curved wall.
        self._safe_move = min(
            (
                (wall.period or wall.size) / 20
                for wall in self._obstacles
                if isinstance(wall, CurvedWall)
            ),
            default=math.inf,
        )

    def ending(self, state: Snapshot) -> Ending:
        place = self._origin + lowest_local_minimum(state.mesh, self._x(state), self._obstacles)[1]
        return Ending.at(state.t, Cause.SUBSTRATE_CONTACT)._replace(place=place)

    def fired_within(self, step: Step) -> Snapshot | None:
        old, new = step.old, step.new
        if self._safe_move < math.inf:
            move = new.units.length * largest(new.scaled_x - old.scaled_x)
            for t in np.linspace(old.t, new.t, 2 + int(move / self._safe_move))[1:-1]:
                if self.fired(state := step.at(t)):
                    return state
        return new if self.fired(new) else None

    def fired(self, state: Snapshot) -> bool:
        x, obstacles = self._x(state), self._obstacles
        is_near = may_touch(state.mesh, x, obstacles, self._thickness)
        return is_near and bool(
            lowest_local_minimum(state.mesh, x, obstacles)[0] <= self._thickness
        )

    def _x(self, state: Snapshot) -> Array:
        """The nodes, measured from the walls' origin."""
        return state.units.length * state.scaled_x + (state.units.origin - self._origin)


class _Neck:
    """Triggers when a neck of a surface of revolution has closed.

    On an adaptive mesh, that is when its radius falls to the tolerance. On a fixed mesh, it is when
    the neck is too thin for the cells or the steps to resolve.
    """

    halvings = 40

    def __init__(self, plan: Plan[CurveModel]) -> None:
        curve, self._dt = plan.model.initial, plan.scheme.fixed_dt or 0.0
        self._size = neck_scale(curve, plan.model.boundary.region.thickness(curve))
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

    halvings = 40

    def __init__(self, function: Callable[[State], bool | float]) -> None:
        self._function, self._name = function, getattr(function, "__name__", repr(function))
        self._first_sign = 0.0

    def ending(self, state: Snapshot) -> Ending:
        return Ending.at(state.t, Cause.STOP_FUNCTION, self._name)._replace(stopped_by=self._name)

    def fired_within(self, step: Step) -> Snapshot | None:
        return step.new if self.fired(step.new) else None

    def fired(self, state: Snapshot) -> bool:
        value: object = self._function(state.live)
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
