"""Carries the run of a network through its changes of topology.

After each step, vanishing edges are collapsed, and unstable junctions are split. If there are none,
a contact is located and cut. `topology/vertex_changes.py` and `topology/contact_changes.py` have
the rules. The run ends where its network cannot be represented any more.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fem_curves.geometry.mesh import Array, Indices
from fem_curves.model.edge_laws import unbalanced_junction
from fem_curves.model.model import NetworkModel
from fem_curves.run.events import CONTACT_HALVINGS, first_state_where
from fem_curves.run.first_state import region_thicknesses, state_after_surgery
from fem_curves.run.loop import Monitor, Step
from fem_curves.run.outcomes import Cause, Ending
from fem_curves.run.plan import Plan
from fem_curves.run.settings import SelfContact
from fem_curves.run.state import Snapshot, State, network_mesh_of
from fem_curves.stepping.bdf import BDF
from fem_curves.topology.contact_changes import ContactCut
from fem_curves.topology.crossings import Contact, contact_of, has_contact
from fem_curves.topology.faces import faces_of
from fem_curves.topology.graph import NONE, Change, NetworkEvent
from fem_curves.topology.mesh import NetworkPolygon
from fem_curves.topology.surgery import ImpossibleChange, Surgery
from fem_curves.topology.vertex_changes import VertexChanges

# --------------------------------------------------------------------------------------------------
# Decides which edges and regions of a network are about to vanish, and how large a change may be.
#
# An edge cannot be followed to zero length, so it is collapsed a little earlier. With the relative
# tolerance r, a change may reshape the network over the *blend length* √r × size, where the *size*
# is the thickness of the regions nearby. It then changes their areas by about r at most.

# With fixed steps, the blend length is what one step smooths, up to this fraction of the size.
_LONGEST_BLEND = 0.3
# An edge is collapsed only if it is shorter than the first multiple of its blend length. It may
# have the second multiple if it vanishes together with a region.
_SHORT_EDGE, _SHORT_SIDE = 2.0, 8.0
# A short edge is collapsed when its remaining life is below this fraction of r × t. Any shrinking
# edge is collapsed when its length is below this fraction of r × size.
_NEGLIGIBLE = 0.1


class VanishingParts(NamedTuple):
    """What must vanish now."""

    edges: Indices
    #: The half-edges round each small region that has one of those edges.
    faces: list[list[int]]
    #: The least time that any other edge has left, at its present speed.
    time_left: float


class Vanishing:
    """The criteria for a run that began with the frame `first`.

    Args:
        first: Its regions keep their initial thickness as their size while they shrink.
        tol: The relative tolerance r.
        fixed_dt: The step, if it is fixed. Whatever would not outlast the next step is then due.
    """

    def __init__(self, first: State, tol: float, fixed_dt: float | None) -> None:
        mesh = network_mesh_of(first)
        self._initial = region_thicknesses(mesh, first.points)
        self._size_without_regions = float(NetworkPolygon(mesh, first.points).lengths.mean()) / 2
        self._tol, self._fixed_dt = tol, fixed_dt

    def sizes(self, state: Snapshot, keeps_area: np.typing.NDArray[np.bool_]) -> Array:
        """For each edge, the thickness of the thickest region at its vertices.

        A thinner region takes precedence if it lies beside an edge that `keeps_area`.
        """
        graph = network_mesh_of(state).graph
        present = region_thicknesses(network_mesh_of(state), state.points)
        beside = np.fmax(self._initial, present)[graph.regions].reshape(-1, 2)
        thickest, thinnest = np.full((2, len(graph.places)), np.nan)
        np.fmax.at(thickest, graph.vertices, np.repeat(np.fmax(*beside.T), 2))
        kept = np.where(keeps_area, np.fmin(*beside.T), np.nan)
        np.fmin.at(thinnest, graph.vertices, np.repeat(kept, 2))
        ends = graph.vertices.reshape(-1, 2).T
        sizes = np.fmin(np.fmax(*thickest[ends]), np.fmin(*thinnest[ends]))
        return np.asarray(np.nan_to_num(sizes, nan=self._size_without_regions))

    def blend_lengths(self, state: Snapshot, sizes: Array) -> Array:
        if self._fixed_dt:
            return np.minimum(state.units.smoothed_by(self._fixed_dt), _LONGEST_BLEND * sizes)
        return np.asarray(np.sqrt(self._tol) * sizes)

    def due(self, step: Step, sizes: Array, since: float) -> VanishingParts:
        """What is about to vanish, judged by the speeds in `step`, or has done so within it.

        New junctions move very fast at first. So a speed is trusted only for a fraction of the time
        `since` the last change of topology.
        """
        old, new, mesh = step.old, step.new, network_mesh_of(step.new)
        dt, blend_lengths = (
            new.t - old.t or step.segment.dt * new.units.time,
            self.blend_lengths(new, sizes),
        )
        horizon = self._fixed_dt or _NEGLIGIBLE * min(self._tol * new.t, new.t - since)
        lengths = _lengths_of(new)
        times_left = _times_left(_lengths_of(old), lengths, dt)
        is_due = (times_left < horizon) & (lengths < _SHORT_EDGE * blend_lengths)
        is_due |= np.isfinite(times_left) & (lengths < _NEGLIGIBLE * self._tol * sizes)
        is_short = lengths < _SHORT_SIDE * blend_lengths
        if not is_short.any():
            return VanishingParts(np.flatnonzero(is_due), [], float(times_left.min()))
        before, now = (np.diff(k.points[mesh.end_nodes], axis=0)[::2] for k in (old, new))
        is_straight = (before**2).sum(axis=1) > _lengths_of(old) ** 2 / 2
        is_due |= is_short & is_straight & ((before * now).sum(axis=1) <= 0)  # It has turned round.

        faces, edge_of = faces_of(mesh.graph), np.arange(2 * len(lengths)) // 2
        areas = [faces.areas_of_cycles(mesh, k.points) for k in (old, new)]
        is_small = (faces.summed(~is_short[edge_of]) == 0) & (areas[0] > 0) & ~faces.is_open
        is_empty = is_small & (_times_left(areas[0], areas[1], dt) < horizon)
        is_due[edge_of[is_empty[faces.cycle_numbers]]] = True
        # A region may have few edges, and yet fill the walls round it.
        may_vanish = (areas[0] > 0) & (areas[0] < faces.summed(_lengths_of(old)[edge_of]) ** 2)
        involved = np.flatnonzero(may_vanish & (faces.summed(is_due[edge_of]) > 0))
        return VanishingParts(
            np.flatnonzero(is_due),
            [faces.cycle(k).tolist() for k in involved.tolist()],
            float(times_left.min()),
        )


def _lengths_of(state: Snapshot) -> Array:
    assert isinstance(state.polygon, NetworkPolygon)
    return np.asarray(state.polygon.lengths * state.units.length)


def _times_left(before: Array, now: Array, dt: float) -> Array:
    """When each quantity would reach zero, or infinity if it has not fallen in the time `dt`."""
    return np.where(now < before, dt * now / np.where(now < before, before - now, 1), np.inf)


# --------------------------------------------------------------------------------------------------
# Carries the run of a network through its changes of topology.

# A step may take this share of the time that an edge has left. The sides of a vanishing region
# shrink like a square root, and so have only half of the time that their speed suggests.
_SHARE_OF_TIME_LEFT = 0.45
# The relative driving force below which a junction counts as stable, unless √tol is smaller.
_LEAST_DRIVING_FORCE = 0.01
# After so many cuts with no step between, the cuts are not removing the contact.
_MOST_CUTS_IN_A_ROW = 200


class Topology(Monitor):
    """Asks for a `Step.next_topology` when a change is due, and records the events."""

    def __init__(self, plan: Plan[NetworkModel]) -> None:
        self._plan, self._tol = plan, _tolerance_of_changes(plan)
        self._stops_at_contact = any(isinstance(stop, SelfContact) for stop in plan.stops)
        self._cuts_in_a_row = 0

    def start(self, step: Step) -> None:
        self._vanishing = Vanishing(step.record.frames[0], self._tol, self._plan.scheme.fixed_dt)
        self._has_just_changed, self._changed_at = False, step.new.t

    def on_new_topology(self, before: Step, after: Step) -> None:
        self._has_just_changed, self._changed_at = True, after.new.t

    def observe(self, step: Step) -> None:
        has_just_changed, self._has_just_changed = self._has_just_changed, False
        if not step.is_first:
            self._cuts_in_a_row = 0
        stop = step.ending  # A stop function may have fired, and a contact may yet come before it.
        if not has_just_changed:
            self._change_the_vertices(step)
        if not step.next_topology and step.ending is stop and _has_contact(step.new):
            step.cut_short(first_state_where(_has_contact, step, step.new, CONTACT_HALVINGS))
            if not step.ending:
                self._cut(step, contact_of(network_mesh_of(step.new), step.new.points))

    def _change_the_vertices(self, step: Step) -> None:
        graph, sizes = network_mesh_of(step.new).graph, self._sizes(step.new)
        # One end of each junction that has four or more edges, and so may be unstable.
        may_split = graph.first_ends[graph.valences[graph.first_ends] > 3]
        edges, faces = [], []
        if not step.is_first:
            due = self._vanishing.due(step, sizes, self._changed_at)
            edges, faces = due.edges.tolist(), due.faces
            step.limit_next_step(_SHARE_OF_TIME_LEFT * due.time_left)
        if not (edges or may_split.size):
            return
        surgery = self._surgery(step.new, sizes)
        rule = self._vertex_changes(step.new, surgery)
        try:
            rule.collapse(edges, faces)
            for end in may_split.tolist():
                rule.split_if_unstable(end)
            if rule.changes:
                self._finish_the_surgery(step, surgery, rule.changes)
        except ImpossibleChange as error:
            mesh = network_mesh_of(step.new)
            gaps = step.new.points[mesh.end_nodes[::2]][edges or may_split // 2] - error.place
            nearest = np.array(edges or may_split // 2)[np.hypot(*gaps.T).argmin()]
            _end(step, Cause.EDGE_VANISHED, error, *graph.sides_of(nearest))

    def _cut(self, step: Step, contact: Contact) -> None:
        self._cuts_in_a_row += 1
        state, (edge, rho) = step.new, contact.points[0]
        mesh, sizes = network_mesh_of(state), self._sizes(state)
        surgery, end = self._surgery(state, sizes), 2 * edge + round(rho)
        try:
            if self._cuts_in_a_row > _MOST_CUTS_IN_A_ROW:
                raise ImpossibleChange("cutting does not separate them", contact.place)
            if contact.wall != NONE and rho in (0, 1) and mesh.graph.end_walls[end] != NONE:
                (rule := self._vertex_changes(state, surgery)).turn_the_corner(end, contact.wall)
                changes = rule.changes
            elif self._stops_at_contact:
                raise ImpossibleChange("the run stops at any contact", contact.place)
            else:
                size = float(min(sizes[k] for k, _ in contact.points))
                cut = ContactCut(surgery, contact, self._tol, size, bool(self._plan.adaptive))
                changes = [cut.carry_out()]
            self._finish_the_surgery(step, surgery, changes)
        except ImpossibleChange as error:
            cause = Cause.EDGE_CONTACT if contact.wall == NONE else Cause.SUBSTRATE_CONTACT
            _end(step, cause, error)

    def _finish_the_surgery(self, step: Step, surgery: Surgery, changes: list[Change]) -> None:
        state, graph = step.new, surgery.graph
        if outcome := surgery.build_mesh():
            new = outcome[0].graph
            if fault := unbalanced_junction(new, self._plan.model.laws.of(new)):
                raise ImpossibleChange(f"the new junction {fault[1]}", fault[0])
            step.next_topology = state_after_surgery(self._plan, state, *outcome)
        else:
            ending = Ending.at(state.t, Cause.VANISHED)
            step.propose(ending.near(changes[0].place, state.units.length))
        step.record.events += [
            NetworkEvent(state.t, kind, place, tuple(map(graph.name_of, regions)))
            for kind, place, regions in changes
        ]

    def _sizes(self, state: Snapshot) -> Array:
        keeps_area = self._plan.model.laws.keep_area(network_mesh_of(state).graph)
        return self._vanishing.sizes(state, keeps_area)

    def _surgery(self, state: Snapshot, sizes: Array) -> Surgery:
        blend_lengths = self._vanishing.blend_lengths(state, sizes)
        return Surgery(
            network_mesh_of(state), state.points, blend_lengths, bool(self._plan.adaptive)
        )

    def _vertex_changes(self, state: Snapshot, surgery: Surgery) -> VertexChanges:
        tensions = partial(self._plan.model.laws.tensions, surgery.graph, state.t)
        angles = surgery.mesh.leaving_angles(state.points, state.y)
        return VertexChanges(
            surgery, tensions, angles, min(math.sqrt(self._tol), _LEAST_DRIVING_FORCE)
        )


def _tolerance_of_changes(plan: Plan[NetworkModel]) -> float:
    """The relative error that a change of topology may make."""
    if plan.adaptive:
        return plan.adaptive.tol
    return min(50 * plan.scheme.tol, 1e-2) if isinstance(plan.scheme, BDF) else 1e-3


def _has_contact(state: Snapshot) -> bool:
    return has_contact(network_mesh_of(state), state.points)


def _end(step: Step, cause: Cause, error: ImpossibleChange, *details: object) -> None:
    """End the run at a change that it cannot go on from."""
    ending = Ending.at(step.new.t, cause, *details).near(error.place, step.new.units.length)
    step.propose(ending._replace(message=f"{ending.message}, and {error}"))
    step.record.events.append(NetworkEvent(step.new.t, cause, error.place))
