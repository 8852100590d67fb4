"""The adapter for `EndRows`, which lists an end's equations as directions in x and y.

Users may write an end so. The initial values of y and the fields are always found under such rows.
"""

import numpy as np
import ufl

from fem_curves.boundary.end_law import (
    EndEquations,
    EndRows,
    EndSite,
    EndState,
    directions,
    normals_to,
)
from fem_curves.boundary.ends import End
from fem_curves.boundary.vertices import NodeValues, Scaling, VertexCondition
from fem_curves.curves.elements import Array
from fem_curves.errors import InputError, one_of
from fem_curves.flows.fields import declared_fields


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
