"""A new flow the simple way: curve diffusion, plus a pull towards the x-axis.

From the command line: fem-curves run circle --flow squeezed.py:Squeezed --rate 50 --t-end 0.02
"""

from dataclasses import dataclass

import ufl

import fem_curves as fc


@dataclass(frozen=True)
class Squeezed(fc.CurveDiffusion):
    rate: float = 1.0

    def extra_velocity(self, g):
        return ufl.as_vector([0, -g.params.rate * g.x[1]])

    def diagnostics(self, g):
        return {"height_squared": g.x[1] ** 2}  # Integrated in arclength.


def growing_ellipse(rho, t):
    return ufl.as_vector([(1 + t) * ufl.cos(2 * ufl.pi * rho), ufl.sin(2 * ufl.pi * rho)])


if __name__ == "__main__":
    result = fc.evolve(fc.shapes.circle(), Squeezed(rate=50), t_end=0.02)
    print(result)
    fc.plot_overlay(result, "squeezed.png")

    # Verify it: the forcing that makes this ellipse a solution is derived for you.
    print(fc.convergence(Squeezed(rate=5), growing_ellipse, t_end=0.2))
