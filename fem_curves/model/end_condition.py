"""`EndCondition`: the condition of a vertex with one end, made from an `End` and the flow."""

from functools import cached_property
from typing import Any

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.measures import norms
from fem_curves.geometry.mesh import Array
from fem_curves.geometry.walls import along
from fem_curves.model.end_law import EndSite, law_of
from fem_curves.model.ends import End
from fem_curves.model.vertex_conditions import (
    NodeValues,
    Scaling,
    VertexCondition,
    natural_conditions,
)

# The equations fix only the tangent's line, and turn it the shorter way.
_MOST_TURN = 89.0


class EndCondition(VertexCondition):
    """The equations of the end at `site`: those that `end` states, and the flow's natural ones.

    Attributes:
        law: What the end states, ready to be evaluated.
        gap: The move that would put the end in its place at the start.
        tangent: The tangent that the end keeps for ever, or None.
        first_tangent: The tangent that the end takes at once, or None if it is free to choose.

    Raises:
        InputError: If the condition is invalid, or the flow is not well-posed with it.
    """

    def __init__(self, end: End, site: EndSite) -> None:
        self.end, self.site, name = end, site, type(end).__name__
        if callable(getattr(end, "rows", None)):
            raise InputError(
                f"{name}.rows would never be called. State the condition in the method "
                "`equations`, which returns fc.EndEquations: see docs/open-curves.md."
            )
        self._natural = natural = natural_conditions(site.flow, site)
        self.law = law = law_of(end.equations, site, name, natural.restated)
        values = law.at_the_start()
        if not all(part is None or np.isfinite(part).all() for part in values):
            raise InputError(f"{site.name} has equations that are dependent, or NaN, at the start.")
        self.gap: Array = -values.along_normals(values.gaps)[0]
        self._held_tangent = None if values.tangent is None else values.tangent[0]
        self.first_tangent = self._held_tangent
        self.tangent = None if law.turns else self._held_tangent
        natural.check(law)
        self._check_the_turn()
        if law.is_loaded and law.count == 1 == len(site.point) - 1 and not law.holds_tangent:
            self.first_tangent = self._balanced_tangent(values.normals[0, 0], values.force[0])
        self.is_linear = law.is_affine and natural.is_linear(law)
        self.reads_terms = natural.reads_terms

    @property
    def feels_tension(self) -> bool:
        """Whether the force along the curve enters the end's equations."""
        return self.law.feels_tension

    @cached_property
    def at_the_start(self) -> VertexCondition:
        return self._natural.initial_condition(self.law, self._held_tangent)

    def equations(self, nodes: NodeValues, scaling: Scaling, t: float) -> Array:
        mesh, node = scaling.mesh, NodeValues(*(values[:, 0] for values in nodes))
        x_rho = (-1 if self.site.is_first else 1) * mesh.y(node.residual)
        given = {f"fields.{k}": values for k, values in mesh.extra_fields(node.unknowns).items()}
        given |= {"moved": scaling.length * mesh.x(node.unknowns)}
        given |= {"x_t": scaling.length / scaling.time * mesh.x(node.rates)}
        end = self.law(given | {"tangent": x_rho / norms(x_rho)[:, None], "t": t})
        end = end._replace(gaps=end.gaps / scaling.length)

        rows, zero = node.residual.copy(), mesh.entries_of(self.law.zero_fields)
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
            f"substrate completely, or leave it. Its own tension is {site.properties.force:.3g}."
        )
