"""The equations of one end node: what its end holds, and what the flow makes of the rest.

An end node's assembled residual r is its boundary term. In the rows of y it is x_ρ, outwards. In
those of x it is the force under a flow from an energy, and −y_ρ under the paper's. In those of a
field it is the flux.
"""

from typing import NamedTuple

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import dots, norms
from fem_curves.curves.mesh import Mesh
from fem_curves.fem.units import Units
from fem_curves.flows.end_law import EndRows, Held, directions, normals_to
from fem_curves.flows.fitted_end import FittedEnd


class Known(NamedTuple):
    """At an end node, in the solver's units. Each has a row for each of several states."""

    residual: Array
    #: With x measured from its first value.
    unknowns: Array
    rates: Array
    #: Those of `EndTerms`.
    terms: Array
    #: Those of the flow's constraints, as the forms read them.
    multipliers: Array


class EndBalance:
    """Call it for as many equations as a node has unknowns.

    With `apart`, they are the linear ones for first values, in which x and y can be found alone.
    Without `loaded`, the residual holds all forces already, as a manufactured one does.
    """

    def __init__(self, end: FittedEnd, mesh: Mesh, units: Units, apart: bool, loaded: bool) -> None:
        self._end, self._mesh, self._units, self._loaded = end, mesh, units, loaded
        self._properties, self._apart = end.site.properties, apart
        self._rows = end.first_rows if apart else None if self._properties.sampler else end.rows
        self._zero_fields = (self._rows or end.rows or EndRows()).zero_fields
        self._radius = end.site.point[0] / units.length
        self._outwards = -1 if end.site.is_first else 1
        #: Whether it is worth testing if the equations are linear, with constant factors.
        self.may_be_linear = bool(self._rows) or (end.law.is_polynomial and not end.law.reads_time)

    def __call__(self, known: Known, t: float) -> Array:
        mesh, d = self._mesh, self._mesh.dimension
        equations = known.residual.copy()
        for name in self._zero_fields:
            equations[:, mesh.fields[name]] = known.unknowns[:, mesh.fields[name]]
        if self._rows:
            equations[:, : 2 * d] = self._as_listed(known, self._rows)
            return equations
        x_rho = self._outwards * mesh.y(known.residual)
        tangent = x_rho / norms(x_rho)[:, None]
        held = self._held(known, tangent, t)
        if self._properties.sampler:
            self._from_the_energy(known, held, equations)
        else:
            tangent = tangent if held.tangent is None else held.tangent
            equations[:, : 2 * d] = np.hstack(self._of_the_paper(known, held, tangent))
        return equations

    def _held(self, known: Known, tangent: Array, t: float) -> Held:
        mesh, units = self._mesh, self._units
        given = {f"fields.{k}": known.unknowns[:, mesh.fields[k].start] for k in mesh.extras}
        given |= {"moved": units.length * mesh.x(known.unknowns), "tangent": tangent}
        held = self._end.law(
            given | {"x_t": units.length / units.time * mesh.x(known.rates), "t": t}
        )
        return held._replace(gaps=held.gaps / units.length)

    def _as_listed(self, known: Known, rows: EndRows) -> Array:
        mesh, d = self._mesh, self._mesh.dimension
        x, chi, y, eta = (directions(p, d) for p in (rows.x_held, rows.chi, rows.y_zero, rows.eta))
        if self._apart and len(x) + len(chi) != d:
            x, y = normals_to(chi), normals_to(eta)
        u, r = known.unknowns, known.residual
        return np.hstack((mesh.x(u) @ x.T, mesh.x(r) @ chi.T, mesh.y(u) @ y.T, mesh.y(r) @ eta.T))

    def _from_the_energy(self, known: Known, held: Held, equations: Array) -> None:
        mesh, properties, tangent = self._mesh, self._properties, held.tangent
        # With no moment to hold it by, a tangent is held by the force that it has.
        by_force = tangent is not None and not properties.bends
        balance = mesh.x(known.residual)
        if self._loaded:
            measure_weight = self._radius + mesh.x(known.unknowns)[:, :1] if mesh.revolves else 1
            balance = balance - measure_weight * held.force / properties.force
            balance -= by_force * self._outwards * mesh.x(known.terms)
        mesh.x(equations)[:] = held.balanced(balance)
        mesh.y(equations)[:] = _merged(tangent, mesh.y(known.terms), mesh.y(known.residual))
        equations[:, mesh.fields["multiplier"]] = known.unknowns[:, mesh.fields["multiplier"]]
        if properties.diffuses and self._end.law.count == mesh.dimension:
            mu = mesh.fields["mu"]  # Matter passes through a fixed end, as under curve diffusion.
            equations[:, mu] = _across(tangent, balance) if by_force else known.unknowns[:, mu]

    def _of_the_paper(self, known: Known, held: Held, tangent: Array) -> list[Array]:
        mesh, properties, law = self._mesh, self._properties, self._end.law
        y, r_x, r_y = mesh.y(known.unknowns), mesh.x(known.residual), mesh.y(known.residual)
        if law.count == mesh.dimension:
            # At second order y is the velocity, which the equation for x says.
            return [
                held.gaps,
                r_x if law.moves and properties.order < 4 else _merged(held.tangent, y, r_y),
            ]
        if properties.bends:
            balance = self._elastic_balance(known, held, tangent)
            return [held.balanced(balance), _merged(held.tangent, y, r_y)]
        # The force of a length is its tangent.
        angle = _across(tangent, r_y)
        if held.tangent is None:
            angle = _across(held.normals[:, 0], self._outwards * tangent - held.force)
        if properties.order < 4:
            return [held.gaps, r_x, angle]
        return [held.gaps, _across(tangent, r_x), dots(y, tangent)[:, None], angle]

    def _elastic_balance(self, known: Known, held: Held, tangent: Array) -> Array:
        """Elastic flow's force, −B P y_s + (T − ½Bκ²) τ, less the load, as the residual has it."""
        mesh, units, properties = self._mesh, self._units, self._properties
        tension = (properties.tension or 0.0) + properties.holds_length * known.multipliers[:, :1]
        kappa = _merged(tangent, 0 * tangent, mesh.y(known.unknowns)) / units.length
        tension = tension - properties.rigidity * dots(kappa, kappa)[:, None] / 2
        pull = self._outwards * tension * tangent - held.force
        speed = norms(mesh.y(known.residual))[:, None]
        scale = units.time / units.length**2 * speed / properties.drag
        return _merged(tangent, 0 * tangent, mesh.x(known.residual)) + scale * pull


def _merged(tangent: Array | None, along: Array, across: Array) -> Array:
    """One vector's part along the tangent, and another's across it. With none, all of the first."""
    if tangent is None:
        return along
    return np.asarray(across + dots(along - across, tangent)[:, None] * tangent)


def _across(direction: Array | None, vector: Array) -> Array:
    """In the plane, as a column."""
    assert direction is not None
    return np.asarray(direction[:, :1] * vector[:, 1:] - direction[:, 1:] * vector[:, :1])
