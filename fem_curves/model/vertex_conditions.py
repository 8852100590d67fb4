"""The conditions at vertices, where the ends of edges meet, and what each flow adds to them.

An edge is a chain of cells, and each of its ends has a node of its own. A vertex is the k ends that
meet at one place, and its condition replaces the assembled equations of those k nodes. The end of
an open curve has k = 1, a pair of periodic ends k = 2, and a junction k ≥ 3.

An end node's assembled residual is the boundary term of the weak form. In the rows of y it is x_ρ,
pointing out of the edge. In those of x it is the force under a flow from an energy, and −y_ρ under
the paper's flows. In those of a field it is the flux into the edge.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from fem_curves.errors import InputError
from fem_curves.geometry.measures import cross, dots, norms
from fem_curves.geometry.mesh import Array, Indices, Mesh
from fem_curves.model.builtin import CurveDiffusion, ElasticFlow
from fem_curves.model.end_law import (
    ContactAngle,
    EndEquations,
    EndLaw,
    EndSite,
    EndValues,
    directions,
    normals_to,
)
from fem_curves.model.energy import EnergyFlow
from fem_curves.model.flow import Flow, declared_fields

#: PETSc's block LU pivots only within a node, and one edge alone does not resist a move of its end
#: along itself. So the equation that sums the forces at a vertex also gets the gaps between the
#: ends, which are zero, times this factor. The LU is then right in any order of the nodes: see
#: `test_the_block_lu_agrees_with_mumps`.
GAP_PENALTY = 1e3


class NodeValues(NamedTuple):
    """What a condition may read at its nodes, in the solver's units.

    Each array has the shape (states, k, entries), where the states may be those of many vertices.
    """

    residual: Array
    #: The unknowns, with x measured from `Vertices.references`.
    unknowns: Array
    rates: Array
    #: The terms of `fem/vertex_rows.py`.
    terms: Array
    #: The factors by which the solver has scaled the rows of the residual.
    row_scales: Array
    #: The Lagrange multipliers of the flow's constraints, as the forms read them.
    multipliers: Array


class Scaling(NamedTuple):
    """The layout of a node's unknowns, and the solver's units of length and time."""

    mesh: Mesh
    length: float
    time: float
    #: Whether the residual balances the loads on the ends already, as a manufactured one does.
    includes_loads: bool = False


class VertexCondition(ABC):
    """The equations of a vertex. One condition may serve any number of vertices."""

    #: Whether the equations are linear in the `NodeValues`, with constant coefficients.
    is_linear: bool = True
    #: Whether the equations read `NodeValues.terms`.
    reads_terms: bool = False

    @abstractmethod
    def equations(self, nodes: NodeValues, scaling: Scaling, t: float) -> Array:
        """The values of as many equations as the nodes have unknowns, as (states, k, entries)."""

    @property
    def at_the_start(self) -> "VertexCondition":
        """The linear condition under which the initial values of y and the fields are found."""
        return self

    def held_tangents(self, moved: Array, t: float) -> Array | None:
        """The tangents that are prescribed to ends that have `moved` so far, or None if none is."""
        return None


class Vertices(NamedTuple):
    """Some vertices that share one condition, and are evaluated together."""

    condition: VertexCondition
    #: For each vertex, its k ends, as indices into `Mesh.end_nodes`.
    ends: Indices
    #: For each of those ends, the point from which its x is measured, in the user's units.
    references: Array


class PeriodicPair(VertexCondition):
    """The last end of an edge is its first, shifted.

    The two nodes have equal unknowns and share one equation, as if the mesh were closed.
    """

    def equations(self, nodes: NodeValues, scaling: Scaling, t: float) -> Array:
        difference = nodes.unknowns[:, 0] - nodes.unknowns[:, 1]
        shared = nodes.residual.sum(axis=1)
        scaling.mesh.x(shared)[:] -= GAP_PENALTY * scaling.mesh.x(difference)
        return np.stack((difference, shared), axis=1)


class Junction(VertexCondition):
    """A junction whose ends have these `signs`.

    Each edge has its own node at a junction. With s = +1 for an edge that starts there and −1 for
    one that stops there, the equations of those nodes are:

    - x: the forces of all edges sum to zero, and their ends coincide. The forces come from the
      energies, so this is Young's law for constant tensions, and Herring's for anisotropic ones.
    - y and the multiplier λ: as at any end.
    - μ, on the edges that diffuse: the potential is continuous, Σ s μ = 0, and the flux s ×
      residual is the same on each, so that no region loses area there. Both take the normal to
      point to the right. An edge that is the only one to diffuse has no flux.

    In `signs`, an edge that diffuses has s, times −1 if its normal points to its left. Any other
    edge has 0.
    """

    reads_terms = True

    def __init__(self, signs: Sequence[float]) -> None:
        self._diffusing = np.flatnonzero(signs)
        self._signs = np.asarray(signs)[self._diffusing]

    def equations(self, nodes: NodeValues, scaling: Scaling, t: float) -> Array:
        fields, rows = scaling.mesh.fields, nodes.residual.copy()
        x, y, multiplier = fields["x"], fields["y"], fields["multiplier"]
        rows[..., x] = gaps = nodes.unknowns[..., x] - nodes.unknowns[:, :1, x]
        rows[:, 0, x] = (nodes.residual[..., x] - GAP_PENALTY * gaps).sum(axis=1)
        rows[..., y], rows[..., multiplier] = nodes.terms[..., y], nodes.unknowns[..., multiplier]
        if len(self._diffusing) > 1:
            mu = fields["mu"].start
            fluxes = self._signs * nodes.residual[:, self._diffusing, mu]
            rows[:, self._diffusing, mu] = fluxes - fluxes[:, :1]
            rows[:, self._diffusing[0], mu] = nodes.unknowns[:, self._diffusing, mu] @ self._signs
        return rows


# --------------------------------------------------------------------------------------------------
# What each kind of flow contributes at an end.


@dataclass(frozen=True, eq=False)
class _InitialCondition(VertexCondition):
    """The linear equations of an end node, under which the initial y and fields are found.

    In R^d, the first four attributes together list 2d directions.

    Attributes:
        x_held: The directions in which x keeps its initial value.
        y_zero: The directions in which y is zero.
        chi: The directions with which the equation for x is still tested. Then y_ρ is normal to
            them.
        eta: The directions with which the equation for y is still tested. Then the tangent is
            normal to them.
        zero_fields: The fields that are zero. The others have no flux through the end.
    """

    x_held: npt.ArrayLike = ()
    y_zero: npt.ArrayLike = ()
    chi: npt.ArrayLike = ()
    eta: npt.ArrayLike = ()
    zero_fields: Sequence[str] = ()

    def equations(self, nodes: NodeValues, scaling: Scaling, t: float) -> Array:
        mesh, d = scaling.mesh, scaling.mesh.dimension
        x, chi, y, eta = (directions(p, d) for p in (self.x_held, self.chi, self.y_zero, self.eta))
        if len(x) + len(chi) != d:  # Regroup, so that x and y can each be solved for alone.
            x, y = normals_to(chi), normals_to(eta)
        u, r = nodes.unknowns[:, 0], nodes.residual[:, 0]
        equations, zero = r.copy(), mesh.entries_of(self.zero_fields)
        equations[:, zero] = u[:, zero]
        equations[:, : 2 * d] = np.hstack(
            (mesh.x(u) @ x.T, mesh.x(r) @ chi.T, mesh.y(u) @ y.T, mesh.y(r) @ eta.T)
        )
        return equations[:, None]


class NaturalConditions(ABC):
    """The flow's part of the equations at one end, whose `EndSite` is `site`.

    An end condition says only where the end is held, which tangent it keeps, and which force and
    flux act on it. The flow supplies the force with which the curve pulls back, and the remaining
    equations of the node, such as that there is no bending moment. `docs/theory.md` derives them.

    All arrays have one row for each state. They are in the solver's units, except for the force and
    the flux in `EndValues`, which are in the user's.
    """

    #: Whether the equations read `NodeValues.terms`.
    reads_terms = False

    def __init__(self, site: EndSite) -> None:
        self._site, self._properties = site, site.properties
        self._outwards, self._dimension = -1 if site.is_first else 1, len(site.point)

    def restated(self, equations: EndEquations) -> EndEquations:
        """The same condition, in the form that suits the flow's force best."""
        if not isinstance(equations, ContactAngle):
            return equations
        if equations.tension != 1:
            raise InputError("this flow's tension is 1. Only a flow from an energy has another.")
        if equations.balanced_tangent is None:
            return equations
        # The force of a length is its tangent. So the balance gives the tangent, and is linear.
        return replace(equations, tangent=equations.balanced_tangent, force=None)

    def check(self, law: EndLaw) -> None:
        """Raise `InputError` if the flow is not well-posed with the condition `law`."""
        properties, is_fixed = self._properties, law.count == self._dimension
        if is_fixed and law.holds_tangent and properties.order < 4:
            raise InputError(
                "A flow of second order cannot hold both the place and the tangent of an end. "
                "Pin it, or let it slide."
            )
        if not law.count and (properties.diffuses or not properties.bends):
            raise InputError(
                f"{self._site.name} cannot be free: that needs elastic flow, or a fc.GradientFlow "
                "with bending. Pin it, or let it slide."
            )
        if law.has_flux and not self._takes_a_flux(law):
            raise InputError(
                f"{self._site.name} has a flux, but that needs material that diffuses along a "
                "plane curve: fc.CurveDiffusion, fc.SurfaceDiffusion or a fc.DiffusiveFlow."
            )
        if law.has_flux and is_fixed and law.holds_tangent and not properties.bends:
            raise InputError(
                f"{self._site.name} cannot hold its place, its tangent and its flux: a flow of "
                "fourth order takes only two of them. Use fc.Pinned(flux=...), let the end slide "
                "on a wall, or add bending to the energy."
            )

    @abstractmethod
    def is_linear(self, law: EndLaw) -> bool:
        """Whether the equations are linear, given that those of `law` are."""

    @abstractmethod
    def unbalanced_force(
        self, node: NodeValues, end: EndValues, law: EndLaw, scaling: Scaling
    ) -> Array:
        """The curve's force on the end less the load, which vanishes wherever the end is free."""

    @abstractmethod
    def complete(
        self, rows: Array, node: NodeValues, end: EndValues, law: EndLaw, scaling: Scaling
    ) -> None:
        """Write the equations of y and the fields into `rows`, whose x holds `unbalanced_force`."""

    def pull(self, tangents: Array) -> Array:
        """The force of a straight curve at this end, for each of these unit tangents."""
        return tangents

    def initial_condition(self, law: EndLaw, tangent: Array | None) -> VertexCondition:
        """The equations for the initial values, at an end that holds this `tangent`, if any."""
        condition = self._held_still(tangent) if law.is_loaded else self._unloaded(law)
        return replace(condition, zero_fields=law.zero_fields)

    def _unloaded(self, law: EndLaw) -> _InitialCondition:
        """The linear equations in x and y that a `law` without a force comes to at the start."""
        values, every = law.at_the_start(), np.eye(self._dimension)
        fixed, tangent = values.normals[0], values.tangent
        if tangent is None:
            return _InitialCondition(x_held=fixed, y_zero=every, chi=normals_to(fixed))
        across = normals_to(tangent)
        if law.count == self._dimension:
            return _InitialCondition(x_held=fixed, y_zero=tangent, eta=across)
        if self._properties.order < 4:  # There y is the velocity, and keeps all its parts.
            return _InitialCondition(x_held=fixed, chi=every, eta=across)
        chi = normals_to(fixed) if self._properties.bends else across
        return _InitialCondition(x_held=fixed, y_zero=tangent, chi=chi, eta=across)

    def _held_still(self, held: Array | None) -> _InitialCondition:
        """Fix the end. A balance of forces is not linear, so the first step makes it."""
        every, tangent = np.eye(self._dimension), self._site.tangent if held is None else held
        if held is None and self._properties.bends:
            return _InitialCondition(x_held=every, y_zero=every)
        return _InitialCondition(x_held=every, y_zero=[tangent], eta=normals_to(tangent[None]))

    def _takes_a_flux(self, law: EndLaw) -> bool:
        return False

    def _tangent(self, node: NodeValues, end: EndValues, mesh: Any) -> Array:
        """The tangent that the end keeps, or else the one that the equation for y gives it."""
        if end.tangent is not None:
            return end.tangent
        x_rho = self._outwards * mesh.y(node.residual)
        return np.asarray(x_rho / norms(x_rho)[:, None])


class _LengthConditions(NaturalConditions):
    """For curve diffusion, curve shortening and flows like them, whose force is the tangent."""

    def check(self, law: EndLaw) -> None:
        super().check(law)
        is_on_a_surface = law.count == 1 and law.holds_tangent
        if law.count < self._dimension != 2 and not is_on_a_surface:
            raise InputError(
                "In space, this flow's ends must be pinned or clamped, or slide on a surface with "
                "a given tangent."
            )

    def is_linear(self, law: EndLaw) -> bool:
        return not law.has_flux and (law.count == self._dimension or law.holds_tangent)

    def unbalanced_force(
        self, node: NodeValues, end: EndValues, law: EndLaw, scaling: Scaling
    ) -> Array:
        x_rho = scaling.mesh.y(node.residual)
        if end.tangent is not None:
            return part_across(end.tangent, x_rho)
        return np.asarray(x_rho / norms(x_rho)[:, None] - end.force)

    def complete(
        self, rows: Array, node: NodeValues, end: EndValues, law: EndLaw, scaling: Scaling
    ) -> None:
        mesh, is_fixed = scaling.mesh, law.count == self._dimension
        y, r_x, r_y = mesh.y(node.unknowns), mesh.x(node.residual), mesh.y(node.residual)
        if self._properties.order < 4 and (law.moves or not is_fixed):
            mesh.y(rows)[:] = r_x  # The equation for x says that y is the velocity.
        elif is_fixed and not law.has_flux:
            mesh.y(rows)[:] = merged(end.tangent, y, r_y)
        elif self._dimension > 2:  # Across the curve y_ρ is zero, and along it y is.
            mesh.y(rows)[:] = merged(end.tangent, y, r_x)
        else:  # The part of y_ρ across the curve is the flux, and y has no part along it.
            tangent = self._tangent(node, end, mesh)
            flux = cross(tangent, r_x)
            if law.has_flux:
                scale = self._properties.orientation * scaling.time / scaling.length**2
                flux = flux + scale * norms(r_y) * end.flux
            mesh.y(rows)[:] = np.column_stack((flux, dots(y, tangent)))

    def _takes_a_flux(self, law: EndLaw) -> bool:
        # With terms of the user's own, the boundary term is only known to be a multiple of the
        # flux.
        has_known_terms = type(self._site.flow).terms is CurveDiffusion.terms
        is_of_fourth_order = self._properties.order == 4 and self._dimension == 2
        return is_of_fourth_order and (has_known_terms or law.is_sealed)


class _ElasticConditions(NaturalConditions):
    """For `ElasticFlow`, whose force is −B P y_s + (T − ½Bκ²) τ."""

    def restated(self, equations: EndEquations) -> EndEquations:
        if isinstance(equations, ContactAngle) and not equations.is_a_mirror:
            raise InputError(
                "elastic flow has no contact angle: its ends slide only at 90°, on a line, and "
                "with no mobility. Write its energy in a fc.GradientFlow."
            )
        return super().restated(equations)

    def check(self, law: EndLaw) -> None:
        super().check(law)
        is_free = law.count < self._dimension and not law.holds_tangent
        if is_free and self._properties.tension is None:
            raise InputError(
                "The force in an elastic flow with constraints of its own is not known. Write "
                "its energy in a fc.GradientFlow."
            )

    def is_linear(self, law: EndLaw) -> bool:
        return not law.feels_tension

    def unbalanced_force(
        self, node: NodeValues, end: EndValues, law: EndLaw, scaling: Scaling
    ) -> Array:
        mesh, properties = scaling.mesh, self._properties
        tangent = self._tangent(node, end, mesh)
        shear = part_across(tangent, mesh.x(node.residual))
        if not law.feels_tension:
            return shear
        kappa = part_across(tangent, mesh.y(node.unknowns)) / scaling.length
        tension = (properties.tension or 0.0) + properties.holds_length * node.multipliers[:, :1]
        tension = tension - properties.rigidity * dots(kappa, kappa)[:, None] / 2
        speed = norms(mesh.y(node.residual))[:, None]
        scale = scaling.time / scaling.length**2 * speed / properties.drag
        return np.asarray(shear + scale * (self._outwards * tension * tangent - end.force))

    def complete(
        self, rows: Array, node: NodeValues, end: EndValues, law: EndLaw, scaling: Scaling
    ) -> None:
        mesh = scaling.mesh
        mesh.y(rows)[:] = merged(end.tangent, mesh.y(node.unknowns), mesh.y(node.residual))


class _EnergyConditions(NaturalConditions):
    """For a flow from an energy, whose residual in the rows of x is the force itself."""

    reads_terms = True

    def restated(self, equations: EndEquations) -> EndEquations:
        return equations

    def check(self, law: EndLaw) -> None:
        super().check(law)
        is_clamped = law.count == self._dimension and self._holds_tangent_by_force(law)
        if "mu" in law.zero_fields and self._properties.diffuses and (law.has_flux or is_clamped):
            raise InputError(
                f"{self._site.name} cannot hold mu at zero as well as "
                f"{'its flux' if law.has_flux else 'its place and its tangent'}."
            )
        sampler, fields = self._properties.sampler, declared_fields(self._site.flow)
        for name in sampler.sloped if sampler and law.feels_tension else ():
            if fields[name].conserved and not fields[name].potential:
                raise InputError(
                    f"The force on a sliding or free end needs the chemical potential of {name}. "
                    f"Declare it as `{name} = fc.gradient_field(...)`."
                )

    def is_linear(self, law: EndLaw) -> bool:
        # On a surface of revolution the load is multiplied by the radius.
        return not (law.load_varies and self._site.flow._fc_measure.has_axis)

    def unbalanced_force(
        self, node: NodeValues, end: EndValues, law: EndLaw, scaling: Scaling
    ) -> Array:
        mesh, force = scaling.mesh, scaling.mesh.x(node.residual)
        if scaling.includes_loads:
            return force
        position = (self._site.point / scaling.length + mesh.x(node.unknowns)).T
        weight = mesh.measure.weight(position) / mesh.measure.weight([1.0])
        force = force - np.reshape(weight, (-1, 1)) * end.force / self._properties.force
        if self._holds_tangent_by_force(law):
            force -= self._outwards * mesh.x(node.terms)
        return np.asarray(force)

    def complete(
        self, rows: Array, node: NodeValues, end: EndValues, law: EndLaw, scaling: Scaling
    ) -> None:
        mesh = scaling.mesh
        mesh.y(rows)[:] = merged(end.tangent, mesh.y(node.terms), mesh.y(node.residual))
        rows[:, mesh.fields["multiplier"]] = node.unknowns[:, mesh.fields["multiplier"]]
        if not self._properties.diffuses:
            return
        mu = mesh.fields["mu"].start
        if law.has_flux:
            rows[:, mu] -= node.row_scales[:, mu] * end.flux
        elif law.count == self._dimension:  # Material passes a fixed end, as in curve diffusion.
            by_force = end.tangent is not None and self._holds_tangent_by_force(law)
            rows[:, mu] = cross(end.tangent, mesh.x(rows)) if by_force else node.unknowns[:, mu]

    def pull(self, tangents: Array) -> Array:
        sampler, samples = self._properties.sampler, self._properties.samples
        assert sampler and samples
        return sampler.force(samples.some([self._site.is_first - 1]), tangents)

    def initial_condition(self, law: EndLaw, tangent: Array | None) -> VertexCondition:
        own = {"mu", "multiplier"}.intersection(declared_fields(self._site.flow))
        return replace(self._held_still(tangent), zero_fields=(*law.zero_fields, *own))

    def _holds_tangent_by_force(self, law: EndLaw) -> bool:
        """Without bending there is no end moment, so a tangent is imposed through the force."""
        return law.holds_tangent and not self._properties.bends

    def _takes_a_flux(self, law: EndLaw) -> bool:
        return self._properties.diffuses


@singledispatch
def natural_conditions(flow: Flow, site: EndSite) -> NaturalConditions:
    """The part that `flow` has in the equations of the end at `site`."""
    return _LengthConditions(site)


natural_conditions.register(ElasticFlow, lambda flow, site: _ElasticConditions(site))
natural_conditions.register(EnergyFlow, lambda flow, site: _EnergyConditions(site))


def part_across(tangent: Array, vector: Array) -> Array:
    return np.asarray(vector - dots(vector, tangent)[:, None] * tangent)


def merged(tangent: Array | None, along: Array, across: Array) -> Array:
    """The part of one vector along the tangent, plus that of another across it.

    Without a tangent, the result is all of the first vector.
    """
    if tangent is None:
        return along
    return np.asarray(across + dots(along - across, tangent)[:, None] * tangent)
