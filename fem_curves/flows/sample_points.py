"""Points of a curve at one time, at which a flow's energy and mobility are sampled with NumPy."""

from typing import Any, NamedTuple

import numpy as np

from fem_curves.curves.curve import Curve, fields_of, mesh_of, middle_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import Polygon, greatest, norms
from fem_curves.flows.base import Flow
from fem_curves.flows.fields import declared_fields
from fem_curves.flows.numpy_evaluation import PlaceholderGeometry

_PLACES = 6


class SamplePoints(NamedTuple):
    """The time, and the positions and field values at some points, with the curve's scales."""

    t: float
    x: Array
    fields: dict[str, Array]
    #: The curve's length / 2π, and its largest curvature.
    radius: float
    curvature: float
    #: The largest first coordinate, which on a profile is the radius.
    width: float = 0.0

    def some(self, nodes: Any) -> "SamplePoints":
        """The points with these indices."""
        fields = {name: values[nodes] for name, values in self.fields.items()}
        return self._replace(x=self.x[nodes], fields=fields)

    def representative(self) -> "SamplePoints":
        """A few points along the curve, and those where a coordinate or a field is extreme."""
        columns = [*self.x.T[:3], *self.fields.values()]
        extremes = [pick(column) for column in columns for pick in (np.argmin, np.argmax)]
        return self.some(np.union1d(extremes, np.arange(_PLACES) * len(self.x) // _PLACES))


def initial_samples(flow: Flow, curve: Curve, t: float, orientation: float) -> SamplePoints:
    """Points of the initial curve at equal steps in ρ, with rough initial values of the fields."""
    mesh, length, origin = mesh_of(curve), curve.length, middle_of(curve)
    rho = np.linspace(0, 1, 257)
    x = mesh.evaluate(curve.points, rho)
    tangent = np.gradient(x, axis=0)
    tangent /= np.maximum(norms(tangent), 1e-300)[:, None]
    given = {"x": x - origin, "rho": rho, "speed": length, "t": t}
    given |= {"tangent": tangent, "curvature": 0 * x}
    fields = {}
    for name, field in declared_fields(flow).items():
        values: Any = field.initial
        if name in fields_of(curve):
            values = mesh.evaluate(fields_of(curve)[name][:, None], rho)[:, 0]
        elif callable(values):
            values = PlaceholderGeometry(flow, origin, orientation).roughly(values, given)
        fields[name] = np.broadcast_to(0.0 if values is None else values, len(x))
    curvature = greatest(Polygon(mesh, curve.points).curvature)
    return SamplePoints(t, x, fields, length / (2 * np.pi), curvature, float(x[:, 0].max()))
