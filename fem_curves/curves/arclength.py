"""`ArclengthCurve`, a plane curve as a function of its arclength, for finding and cutting necks."""

import numpy as np

from fem_curves.curves.curve import Curve, mesh_of
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms

_SAMPLES_PER_NODE = 16


class ArclengthCurve:
    """A curve whose points are measured from its first node, the `origin`.

    On a closed or a periodic curve, the arclength may go on beyond 0 and `length`.

    Attributes:
        points: Fine samples of the curve, at the arclengths `along`.
        period: The shift from one period to the next, which is zero unless the curve is periodic.
    """

    def __init__(self, curve: Curve) -> None:
        self.mesh, self.origin = mesh_of(curve), curve.points[0]
        self._nodes, count = curve.points - self.origin, _SAMPLES_PER_NODE * curve.degree
        cells = np.arange(self.mesh.cells * count + 1) / count
        self._rho = np.interp(cells, np.arange(self.mesh.cells + 1), self.mesh.cell_ends)
        self.points = self.mesh.evaluate(self._nodes, self._rho)
        self.along = np.cumsum([0, *norms(np.diff(self.points, axis=0))])
        self.length = float(self.along[-1])
        self.period: Array = self._nodes[-1] * self.mesh.periodic

    def at(self, s: Array) -> Array:
        return self._at_parameter(self._parameter(s))

    def arclength_at(self, rho: float) -> float:
        return float(np.interp(rho, self._rho, self.along))

    def contacts(self, reach: float, apart: float) -> list[tuple[float, float]]:
        """Pairs of arclengths over `apart` whose points are within `reach`, nearest first."""
        import shapely

        points, along = self.points, self.along
        if self.mesh.periodic:
            points = np.vstack((points, points[1:] + self.period))
            along = np.append(along, along[1:] + self.length)
        edges = shapely.linestrings(np.stack((points[:-1], points[1:]), axis=1))
        pairs = shapely.STRtree(edges).query(edges, "dwithin", distance=reach)
        pairs = pairs[:, (pairs[0] + 1 < pairs[1]) & (along[pairs[0]] < self.length)]
        links = shapely.get_coordinates(shapely.shortest_line(*edges[pairs])).reshape(-1, 2, 2)
        s = along[pairs.T] + norms(links - points[pairs.T])
        way = s[:, 1] - s[:, 0]
        far = (np.minimum(way, self.length - way) if self.mesh.closed else way) > apart
        order = np.argsort(norms(links[far, 1] - links[far, 0]), kind="stable")
        return [(first, second) for first, second in s[far][order].tolist()]

    def cells(self, start: float, end: float) -> tuple[Array, Array]:
        """The widths in ρ and the nodes of the curve's own cells between two arclengths."""
        first, last = self._parameter(np.array([start, end]))
        joints = (self.mesh.cell_ends[:-1] + np.arange(-1, 4)[:, None]).ravel()
        margin = 0.2 * np.diff(joints, append=4.0)  # This avoids slivers.
        inner = joints[(joints > first + margin) & (joints < last - margin)]
        ends = np.array([first, *inner, last])
        rho = np.linspace(ends[:-1], ends[1:], self.mesh.degree + 1, axis=1)
        return np.diff(ends), self._at_parameter(rho.ravel()).reshape(*rho.shape, 2)

    def _parameter(self, s: Array) -> Array:
        turns = np.floor(s / self.length) * (not self.mesh.has_ends)
        return np.asarray(turns + np.interp(s - turns * self.length, self.along, self._rho))

    def _at_parameter(self, rho: Array) -> Array:
        turns = np.floor(rho) * self.mesh.periodic
        return np.asarray(
            self.mesh.evaluate(self._nodes, rho - turns) + np.outer(turns, self.period)
        )
