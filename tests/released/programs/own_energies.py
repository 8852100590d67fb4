"""Flows that are derived from a user's energy: with a constraint, a mobility and a field."""

from dataclasses import dataclass

import numpy as np
import ufl

import fem_curves as fc


@dataclass(frozen=True)
class HeavyLoop(fc.GradientFlow):
    weight: float = 2.0

    def energy(self, g):
        return ufl.dot(g.curvature, g.curvature) / 2 + g.params.weight * g.x[1] ** 2

    def constraints(self, g):
        return {"length": fc.Constraint(1.0)}


class Soapy(fc.DiffusiveFlow):
    def energy(self, g):
        return 1 + 0.2 * g.fields.c * (ufl.ln(g.fields.c) - 1)

    def mobility(self, g):
        return 1 + 0.5 * g.normal[0] ** 2

    @fc.field(initial=lambda g: 1 + 0.2 * g.x[0])
    def c(self, lagged, new, phi):
        return -lagged.d_ds(new.fields.c) * lagged.d_ds(phi)


def report(result):
    size = np.ptp(result.final.points, axis=0)
    energy = result.diagnostics["energy"][-1]
    print(result.status, result.cause, list(result.fields))
    print(*(f"{value:.3f}" for value in (*size, result.final.length, energy)))


report(fc.evolve(fc.shapes.circle(nodes=128), HeavyLoop(weight=3), stop=fc.Steady()))

ellipse = fc.shapes.ellipse(1.5, 1, nodes=256)
result = fc.evolve(ellipse, Soapy(), 0.1, fields={"c": 1 + 0.3 * ellipse.points[:, 1]})
report(result)
print(f"{result.fields['c'][-1].max():.3f}")
