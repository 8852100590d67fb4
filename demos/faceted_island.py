"""A film dewets into a faceted island: write the energy, and the rest is derived.

The surface energy γ prefers four directions so strongly that the island wants corners, and ½ε²κ²
rounds them. No contact angle is worked out here. `Sliding(120)` only gives the wetted substrate its
energy, −cos 120° a unit length, and the ends find the slope at which the forces balance.
"""

from dataclasses import dataclass

import numpy as np
import ufl

import fem_curves as fc


@dataclass(frozen=True)
class Faceted(fc.DiffusiveFlow):
    beta: float = 0.2
    epsilon: float = 0.1

    def energy(self, g):
        cos_4_theta = 1 - 8 * (g.normal[0] * g.normal[1]) ** 2
        gamma = 1 - g.params.beta * cos_4_theta
        return gamma + g.params.epsilon**2 * ufl.dot(g.curvature, g.curvature) / 2


film = fc.shapes.film(width=8, height=0.5)
result = fc.evolve(
    film,
    Faceted(),
    ends=fc.Sliding(120),
    mesh=fc.Adaptive(1e-3),
    stop=fc.Steady(),
    save_at=[0.05, 0.5, 2],
)
fc.plot_overlay(result, "faceted_island.png")

width, height = np.ptp(result.final.points, axis=0)
print(f"The island is {result.status}, {width:.2f} wide and {height:.2f} high.")
