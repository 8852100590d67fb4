"""A contour is drawn to an edge by a length that is cheap there: a geodesic active contour.

The "image" is a formula, with an edge along the flower r = 1 + 0.3 cos 3θ. The energy is the
length, weighted by w(x), which dips at that edge. Its flow shortens the curve, and pulls it down
the slope of w. Both come from the one line of `energy`.
"""

from dataclasses import dataclass

import numpy as np

import fem_curves as fc


def off_the_edge(x, y):
    """It is written with operators alone, so that UFL and NumPy can both use it."""
    r = (x**2 + y**2) ** 0.5
    return r - 1 - 0.3 * (x**3 - 3 * x * y**2) / r**3


@dataclass(frozen=True)
class Contour(fc.GradientFlow):
    blur: float = 0.25

    def energy(self, g):
        return 1 - 0.95 / (1 + (off_the_edge(*g.x) / g.params.blur) ** 2)


result = fc.evolve(fc.shapes.circle(radius=2), Contour(), stop=fc.Steady(), save_at=[0.5, 0.8, 1])
fc.plot_overlay(result, "active_contour.png")

gap = np.abs(off_the_edge(*result.final.points.T)).max()
print(f"The contour is {result.status}, within {gap:.3f} of the edge.")
