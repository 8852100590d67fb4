"""`EndCondition`: the condition of a vertex with one end, made from an `End` and the flow."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl

from fem_curves.errors import InputError, one_of
from fem_curves.geometry.measures import norms
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.walls import along
from fem_curves.model.end_law import (
    EndEquations,
    EndRows,
    EndSite,
    EndState,
    directions,
    law_of,
    normals_to,
)
from fem_curves.model.ends import End
from fem_curves.model.flow import declared_fields
from fem_curves.model.vertex_conditions import (
    NodeValues,
    Scaling,
    VertexCondition,
    natural_conditions,
)

# --------------------------------------------------------------------------------------------------
# The adapter for `EndRows`, which lists an end's equations as directions in x and y.
#
# Users may write an end so. The initial values of y and the fields are always found under such
# rows.


class ListedRows(VertexCondition):
    """The condition that `rows` list.

    If `decoupled`, the rows are regrouped so that x and y can each be solved for alone.
    """

    def __init__(self, rows: EndRows, decoupled: bool = False) -> None:
        self._rows, self._decoupled = rows, decoupled

    def equations(self, nodes: NodeValues, scaling: Scaling, t: float) -> Array:
        mesh, d, rows = scaling.mesh, scaling.mesh.dimension, self._rows
        x, chi, y, eta = (directions(p, d) for p in (rows.x_held, rows.chi, rows.y_zero, rows.eta))
        if self._decoupled and len(x) + len(chi) != d:
            x, y = normals_to(chi), normals_to(eta)
        u, r = nodes.unknowns[:, 0], nodes.residual[:, 0]
        equations, zero = r.copy(), mesh.entries_of(rows.zero_fields)
        equations[:, zero] = u[:, zero]
        equations[:, : 2 * d] = np.hstack(
            (mesh.x(u) @ x.T, mesh.x(r) @ chi.T, mesh.y(u) @ y.T, mesh.y(r) @ eta.T)
        )
        return equations[:, None]


def own_rows(end: End, site: EndSite, is_in_x_and_y: bool) -> EndRows | None:
    """The checked rows of an `end` whose class writes `rows`, or None for any other end."""
    if type(end).rows is End.rows:
        return None
    rows, d, name = end.rows(site), site.curve.dimension, f"{type(end).__name__}.rows"
    try:
        parts = [directions(part, d) for part in (rows.x_held, rows.y_zero, rows.chi, rows.eta)]
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{name} must return fc.EndRows, of directions in R^{d}.") from None
    count = sum(len(p) and np.isfinite(p).all() and np.linalg.matrix_rank(p) for p in parts)
    if not count == sum(map(len, parts)) == 2 * d:
        raise InputError(f"{name} must give {2 * d} independent equations, and gives {count}.")
    for field in rows.zero_fields:
        one_of(f"field in {name}:", field, declared_fields(site.flow))
    if not is_in_x_and_y and len(parts[3]) not in (0, d - 1):
        raise InputError(
            f"Under a flow from an energy, {name} must hold all of the tangent or none."
        )
    return rows


def equations_of(rows: EndRows, end: End, is_in_x_and_y: bool, state: EndState) -> EndEquations:
    """The place and the tangent that `rows` hold.

    Under a flow from an energy, an end that is free to turn keeps the force of the `equations` that
    its class inherits.
    """
    own, d = state.site.tangent, len(state.site.point)
    held, across = directions(rows.x_held, d), directions(rows.eta, d)
    place = [ufl.dot(state.moved, ufl.as_vector(row)) for row in held.tolist()]
    if len(across) == d - 1:
        (tangent,) = normals_to(across)
        return EndEquations(place, (tangent if tangent @ own > 0 else -tangent).tolist())
    inherits = type(end).equations is not End.equations and not is_in_x_and_y
    return EndEquations(place, force=end.equations(state).force if inherits else None)


# --------------------------------------------------------------------------------------------------
# `EndCondition`: the condition of a vertex with one end, made from an `End` and the flow.

# The equations fix only the tangent's line, and turn it the shorter way.
_MOST_TURN = 89.0


class EndCondition(VertexCondition):
    """The equations of the end at `site`: those that `end` states, and the flow's natural ones.

    Attributes:
        law: What the end states, ready to be evaluated.
        rows: The `EndRows` of an end that lists them, or None.
        gap: The move that would put the end in its place at the start.
        tangent: The tangent that the end keeps for ever, or None.
        first_tangent: The tangent that the end takes at once, or None if it is free to choose.

    Raises:
        InputError: If the condition is invalid, or the flow is not well-posed with it.
    """

    def __init__(self, end: End, site: EndSite) -> None:
        self.end, self.site = end, site
        self._natural = natural = natural_conditions(site.flow, site)
        self.rows = own_rows(end, site, natural.is_in_x_and_y)
        equations: Any = end.equations
        if self.rows:
            equations = partial(equations_of, self.rows, end, natural.is_in_x_and_y)
        self.law = law = law_of(equations, site, type(end).__name__, natural.restated)
        values = law.at_the_start()
        if not all(part is None or np.isfinite(part).all() for part in values):
            raise InputError(f"{site.name} has equations that are dependent, or NaN, at the start.")
        self.gap: Array = -values.along_normals(values.gaps)[0]
        self._held_tangent = None if values.tangent is None else values.tangent[0]
        self.first_tangent = self._held_tangent
        self.tangent = None if law.turns else self._held_tangent
        if not self.rows:
            natural.check(law)
            self._check_the_turn()
        if law.is_loaded and law.count == 1 == len(site.point) - 1 and not law.holds_tangent:
            self.first_tangent = self._balanced_tangent(values.normals[0, 0], values.force[0])
        self._listed = ListedRows(self.rows) if self.rows and natural.is_in_x_and_y else None
        self.is_linear = bool(self._listed) or (law.is_affine and natural.is_linear(law))
        self.reads_terms = not natural.is_in_x_and_y

    @property
    def feels_tension(self) -> bool:
        """Whether the force along the curve enters the end's equations."""
        return not self.rows and self.law.feels_tension

    @cached_property
    def at_the_start(self) -> VertexCondition:
        rows = self._natural.initial_rows(self.law, self.rows, self._held_tangent)
        return ListedRows(rows, decoupled=True)

    def equations(self, nodes: NodeValues, scaling: Scaling, t: float) -> Array:
        if self._listed:
            return self._listed.equations(nodes, scaling, t)
        mesh, node = scaling.mesh, NodeValues(*(values[:, 0] for values in nodes))
        x_rho = (-1 if self.site.is_first else 1) * mesh.y(node.residual)
        given = {f"fields.{k}": values for k, values in mesh.extra_fields(node.unknowns).items()}
        given |= {"moved": scaling.length * mesh.x(node.unknowns)}
        given |= {"x_t": scaling.length / scaling.time * mesh.x(node.rates)}
        end = self.law(given | {"tangent": x_rho / norms(x_rho)[:, None], "t": t})
        end = end._replace(gaps=end.gaps / scaling.length)

        rows, zero = (
            node.residual.copy(),
            mesh.entries_of(self.rows.zero_fields if self.rows else ()),
        )
        rows[:, zero] = node.unknowns[:, zero]
        mesh.x(rows)[:] = self._natural.unbalanced_force(node, end, self.law, scaling)
        self._natural.complete(rows, node, end, self.law, scaling)
        mesh.x(rows)[:] = end.balanced(mesh.x(rows))
        return rows[:, None]

    def held_tangents(self, moved: Array, t: float) -> Array | None:
        return self.law.at(t, moved).tangent if self.law.turns else self._held_tangent

    def _check_the_turn(self) -> None:
        if self._held_tangent is not None:
            turn = np.degrees(np.arccos(np.clip(self._held_tangent @ self.site.tangent, -1, 1)))
            if turn > _MOST_TURN:
                raise InputError(
                    f"{self.site.name} would have to turn by {turn:.0f}° at once; the limit is "
                    f"{_MOST_TURN:g}°. Start with the end nearer to its direction."
                )

    def _balanced_tangent(self, up: Array, force: Array) -> Array | None:
        """The tangent at which the curve's pull along its wall balances the force on the end.

        This is Herring's condition. `up` is normal to the wall.
        """
        site, inwards, out = self.site, 1 if self.site.is_first else -1, along(up)
        is_below = inwards * site.tangent @ up < -1e-9
        if is_below and site.wall and site.wall.level(site.start - site.origin)[1] @ up > 0:
            raise InputError(f"{site.name} starts below its substrate.")
        up = -up if is_below else up

        def tangents(angle: Any) -> Array:
            rising = np.outer(np.sin(angle), up) - np.outer(np.cos(angle), out)
            return np.asarray(inwards * rising)

        angles = np.linspace(0, np.pi, 361)
        pull, wetting = -inwards * self._natural.pull(tangents(angles)) @ out, force @ out
        if pull[0] > wetting > pull[-1]:
            angle = np.interp(-wetting, np.maximum.accumulate(-pull), angles)
            return np.asarray(tangents(angle)[0])
        if site.properties.bends or self.law.has_drag:
            return None
        raise InputError(
            f"{site.name} has no slope at which the forces balance: the film would wet the "
            f"substrate completely, or leave it. Its energy is about {site.properties.force:.3g}: "
            f"if the angle is meant for that, add tension={site.properties.force:.3g}."
        )
