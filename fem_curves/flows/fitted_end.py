"""One end condition, fitted to one curve and one flow, or refused with the reason."""

from typing import Any

import numpy as np
import ufl

from fem_curves.curves.elements import Array
from fem_curves.curves.grounds import along
from fem_curves.errors import InputError, one_of
from fem_curves.flows.end_law import (
    EndEquations,
    EndRows,
    EndSite,
    EndState,
    directions,
    law_of,
    normals_to,
)
from fem_curves.flows.ends import End
from fem_curves.flows.fields import declared_fields

# The equations fix only the tangent's line, and turn it the shorter way.
_MOST_TURN = 89.0


class FittedEnd:
    def __init__(self, end: End, site: EndSite) -> None:
        self.end, self.site, properties = end, site, site.properties
        #: What an end that has its own `rows` lists. Under the paper's flows, they are all.
        self.rows = None if type(end).rows is End.rows else _checked_rows(end, site)
        self.law = law_of(
            self._of_the_rows if self.rows else end.equations, site, type(end).__name__
        )
        held = self.law.at(site.start_time)
        if not all(part is None or np.isfinite(part).all() for part in held):
            raise InputError(f"{site.name} has equations that are dependent, or NaN, at the start.")
        #: The move that would put it in its place.
        self.gap: Array = -held.along_normals(held.gaps)[0]
        #: The tangent that it takes at once, and the one that it keeps for ever, if any.
        self.first_tangent = None if held.tangent is None else held.tangent[0]
        self.tangent = None if self.law.turns else self.first_tangent
        if not self.rows:
            self._check_that_it_is_well_posed()
        #: The linear equations under which the first values are found.
        self.first_rows = self.rows or self.law.first_rows()
        if properties.sampler or self.law.is_loaded:
            self.first_rows = self._fixed_as_it_is()
        if (
            self.law.is_loaded
            and self.law.count == 1 == len(site.point) - 1
            and held.tangent is None
        ):
            self.first_tangent = self._balanced_tangent(held.normals[0, 0], held.force[0])

    @property
    def feels_tension(self) -> bool:
        """Whether the force along the curve enters the end's equations.

        It does not at a fixed end, nor at an unloaded one that slides at right angles to the curve.
        """
        held = self.law.at(self.site.start_time)
        if self.rows or self.law.count == len(self.site.point):
            return False
        is_loaded = self.law.is_loaded and (self.law.reads_time or held.force.any())
        if self.tangent is None or is_loaded:
            return True
        return bool(self.law.has_drag or np.linalg.norm(held.normals[0] @ self.tangent) < 1 - 1e-12)

    def _of_the_rows(self, end: EndState) -> EndEquations:
        assert self.rows
        own, d = self.site.tangent, len(self.site.point)
        held, across = directions(self.rows.x_held, d), directions(self.rows.eta, d)
        place = [ufl.dot(end.moved, ufl.as_vector(row)) for row in held.tolist()]
        if len(across) == d - 1:
            (tangent,) = normals_to(across)
            return EndEquations(place, (tangent if tangent @ own > 0 else -tangent).tolist())
        inherits = type(self.end).equations is not End.equations and self.site.properties.sampler
        return EndEquations(place, force=self.end.equations(end).force if inherits else None)

    def _check_that_it_is_well_posed(self) -> None:
        law, site, properties, d = self.law, self.site, self.site.properties, len(self.site.point)
        if law.count == d and law.holds_tangent and properties.order < 4:
            raise InputError(
                "A flow of second order cannot hold both the place and the tangent of an end. "
                "Pin it, or let it slide."
            )
        if not law.count and (properties.diffuses or not properties.bends):
            raise InputError(
                f"{site.name} cannot be free: that needs elastic flow, or a fc.GradientFlow with "
                "bending. Pin it, or let it slide."
            )
        if law.count < d and not properties.sampler:
            if not properties.bends and d != 2:
                raise InputError("In space, this flow's ends must be pinned or clamped.")
            if properties.bends and properties.tension is None and not law.holds_tangent:
                raise InputError(
                    "The force in an elastic flow with constraints of its own is not known. Write "
                    "its energy in a fc.GradientFlow."
                )
        if self.first_tangent is not None:
            turn = np.degrees(np.arccos(np.clip(self.first_tangent @ site.tangent, -1, 1)))
            if turn > _MOST_TURN:
                raise InputError(
                    f"{site.name} would have to turn by {turn:.0f}° at once; the limit is "
                    f"{_MOST_TURN:g}°. Start with the end nearer to its direction."
                )

    def _fixed_as_it_is(self) -> EndRows:
        """A balance of forces is not linear, and the first step puts it in place."""
        site, held = self.site, self.first_tangent
        ours = {"mu", "multiplier"}.intersection(declared_fields(site.flow))
        zero = (*self.first_rows.zero_fields, *(ours if site.properties.sampler else ()))
        every, tangent = np.eye(len(site.point)), site.tangent if held is None else held
        if held is None and site.properties.bends:
            return EndRows(x_held=every, y_zero=every, zero_fields=zero)
        return EndRows(every, y_zero=[tangent], eta=normals_to(tangent[None]), zero_fields=zero)

    def _balanced_tangent(self, up: Array, force: Array) -> Array | None:
        """Where the curve's pull along its substrate balances the force: Herring's condition."""
        site, inwards, out = self.site, 1 if self.site.is_first else -1, along(up)
        if site.bed and inwards * site.tangent @ up < -1e-9:
            raise InputError(f"{site.name} starts below its substrate.")
        up = up * (1 if inwards * site.tangent @ up > -1e-9 else -1)

        def tangents(angle: Any) -> Array:
            return np.asarray(
                inwards * (np.outer(np.sin(angle), up) - np.outer(np.cos(angle), out))
            )

        sampler, samples, angles = (
            site.properties.sampler,
            site.properties.samples,
            np.linspace(0, np.pi, 361),
        )
        pull, wetting = np.cos(angles), force @ out
        if sampler and samples:
            pull = (
                -inwards * sampler.force(samples.some([site.is_first - 1]), tangents(angles)) @ out
            )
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


def _checked_rows(end: End, site: EndSite) -> EndRows:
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
    if site.properties.sampler and len(parts[3]) not in (0, d - 1):
        raise InputError(
            f"Under a flow from an energy, {name} must hold all of the tangent or none."
        )
    return rows
