"""Points of a curve at one time, at which a flow is tried."""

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
    t: float
    x: Array
    fields: dict[str, Array]
    #: The curve's length / 2π, and its largest curvature.
    radius: float
    curvature: float
    #: The largest first coordinate, which on a profile is the radius.
    width: float = 0.0

    def some(self, nodes: Any) -> "SamplePoints":
        fields = {name: values[nodes] for name, values in self.fields.items()}
        return self._replace(x=self.x[nodes], fields=fields)

    def telling(self) -> "SamplePoints":
        """A few along the curve, and those at which a coordinate or a field is most extreme."""
        columns = [*self.x.T[:3], *self.fields.values()]
        extremes = [pick(column) for column in columns for pick in (np.argmin, np.argmax)]
        return self.some(np.union1d(extremes, np.arange(_PLACES) * len(self.x) // _PLACES))


def initial_samples(flow: Flow, curve: Curve, t: float, orientation: float) -> SamplePoints:
    """Equally far apart in ρ, from 0 to 1. The fields are near enough for a survey."""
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
