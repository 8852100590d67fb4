"""Subclasses of the anisotropic flows, under both schemes. The digits are those of the flow."""

from dataclasses import dataclass

import numpy as np
import ufl

import fem_curves as fc


@dataclass(frozen=True)
class Elliptic(fc.AnisotropicDiffusion):
    stretch: float = 2.0

    def gamma(self, g):
        return ufl.sqrt(g.params.stretch * g.normal[0] ** 2 + g.normal[1] ** 2)

    def mobility(self, g):
        return 1 + 0.5 * g.normal[0] ** 2

    def diagnostics(self, g):
        return {"turn": -self.stiffness(g) * ufl.dot(g.curvature, g.normal), "total": g.fields.mu}


@dataclass(frozen=True)
class Growing(fc.AnisotropicShortening):
    """Its `energy` only reports what the added velocity makes it descend."""

    def extra_velocity(self, g):
        return 0.5 * g.normal

    def energy(self, g):
        return super().energy(g) - 0.25 * ufl.dot(g.x, g.normal)


@dataclass(frozen=True)
class Heavy(fc.AnisotropicDiffusion):
    """It adds to the chemical potential, and to the normal speed."""

    @fc.field()
    def mu(self, lagged, new, phi):
        return super().mu(lagged, new, phi) + 0.5 * lagged.x[1] ** 2 * phi

    @fc.field()
    def multiplier(self, lagged, new, phi):
        return super().multiplier(lagged, new, phi) - 0.3 * phi


curve = fc.shapes.ellipse(1.5, 1, nodes=384)
for flow in (Elliptic(), Growing(beta=0.03, rotation=0.2), Heavy(beta=0.02)):
    for scheme in (fc.BDF(), fc.SemiImplicit(1e-4)):
        result = fc.evolve(curve, flow, 0.1, scheme=scheme)
        last = [values[-1] for values in result.diagnostics.values()]
        size, mu = np.ptp(result.final.points, axis=0), result.fields["mu"][-1]
        print(result.status, list(result.fields), f"{mu.min():.2f}")
        print(*(f"{value:.2f}" for value in (*size, last[2], last[5], *last[8:])))
print(f"{Elliptic().wulff_shape(area=2).length:.3f}")
