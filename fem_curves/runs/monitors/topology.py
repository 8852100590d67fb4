"""Carries the run of a network through its changes of topology.

After each step, vanishing edges are collapsed, and unstable junctions are split. If there are none,
a contact is located and cut. `networks/vertex_changes.py` and `networks/contact_changes.py` have
the rules. The run ends where its network cannot be represented any more.
"""

import math
from functools import partial

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.fem.network_vertices import unbalanced_junction
from fem_curves.networks.contact_changes import ContactCut
from fem_curves.networks.crossings import Contact, contact_of, has_contact
from fem_curves.networks.events import Change, NetworkEvent
from fem_curves.networks.graph import NONE
from fem_curves.networks.surgery import ImpossibleChange, Surgery
from fem_curves.networks.vertex_changes import VertexChanges
from fem_curves.runs.ending import Cause, Ending
from fem_curves.runs.monitors.events import CONTACT_HALVINGS, first_state_where
from fem_curves.runs.network_plan import NetworkPlan
from fem_curves.runs.network_result import network_mesh_of
from fem_curves.runs.network_states import state_after_surgery
from fem_curves.runs.snapshot import Snapshot
from fem_curves.runs.step import Monitor, Step
from fem_curves.runs.stops import SelfContact
from fem_curves.runs.vanishing import Vanishing

# A step may take this share of the time that an edge has left. The sides of a vanishing region
# shrink like a square root, and so have only half of the time that their speed suggests.
_SHARE_OF_TIME_LEFT = 0.45
# The relative driving force below which a junction counts as stable, unless √tol is smaller.
_LEAST_DRIVING_FORCE = 0.01
# After so many cuts with no step between, the cuts are not removing the contact.
_MOST_CUTS_IN_A_ROW = 200


class Topology(Monitor):
    """Asks for a `Step.next_topology` when a change is due, and records the events."""

    def __init__(self, plan: NetworkPlan) -> None:
        self._plan, self._tol = plan, plan.tolerance_of_changes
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
            if fault := unbalanced_junction(new, self._plan.laws.of(new)):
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
        keeps_area = self._plan.laws.keep_area(network_mesh_of(state).graph)
        return self._vanishing.sizes(state, keeps_area)

    def _surgery(self, state: Snapshot, sizes: Array) -> Surgery:
        blend_lengths = self._vanishing.blend_lengths(state, sizes)
        return Surgery(
            network_mesh_of(state), state.points, blend_lengths, bool(self._plan.adaptive)
        )

    def _vertex_changes(self, state: Snapshot, surgery: Surgery) -> VertexChanges:
        tensions = partial(self._plan.laws.tensions, surgery.graph, state.t)
        angles = surgery.mesh.leaving_angles(state.points, state.y)
        return VertexChanges(
            surgery, tensions, angles, min(math.sqrt(self._tol), _LEAST_DRIVING_FORCE)
        )


def _has_contact(state: Snapshot) -> bool:
    return has_contact(network_mesh_of(state), state.points)


def _end(step: Step, cause: Cause, error: ImpossibleChange, *details: object) -> None:
    """End the run at a change that it cannot go on from."""
    ending = Ending.at(step.new.t, cause, *details).near(error.place, step.new.units.length)
    step.propose(ending._replace(message=f"{ending.message}, and {error}"))
    step.record.events.append(NetworkEvent(step.new.t, cause, error.place))
