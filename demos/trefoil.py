"""A self-repelling trefoil stays knotted: a velocity that NumPy computes from all the points.

Elastic flow alone pulls the strands together, and would let them pass through each other.
"""

from dataclasses import dataclass

import numpy as np

import fem_curves as fc


@dataclass(frozen=True)
class Charged(fc.ElasticFlow):
    charge: float = 0.1
    core: float = 0.3  # The force is smoothed over this distance.

    def numpy_velocity(self, t, points):
        edges = np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1)
        weights = (edges + np.roll(edges, 1)) / 2  # Each node's share of the length.
        offsets = points[:, None] - points
        strength = weights / (np.sum(offsets**2, axis=2) + self.core**2) ** 2
        return self.charge * np.einsum("ij,ijk->ik", strength, offsets)


def is_knotted(curve):
    """Only the strands' not crossing proves it, but no knot turns by less than 4π in all."""
    tangents = np.roll(curve.points, -1, axis=0) - curve.points
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    turning = np.arccos(np.sum(tangents * np.roll(tangents, 1, axis=0), axis=1)).sum()
    return turning > 4 * np.pi


knot = fc.shapes.torus_knot(p=2, q=3, nodes=192)
stop = [fc.SelfContact(thickness=0.1), fc.Steady(tol=1e-3)]

plain = fc.evolve(knot, fc.ElasticFlow(preserve="length"), stop=stop)
print(f"Without charge, {plain.message}.")

charged = fc.evolve(knot, Charged(preserve="length"), stop=stop)
print(f"With it, {charged.message}.")
print("Still knotted:", charged.status == "steady" and is_knotted(charged.final))

fc.plot_snapshots(charged, "trefoil.png")
