"""Ends of one's own, and the built-in ones."""

from dataclasses import dataclass

import numpy as np

import fem_curves as fc


@dataclass(frozen=True)
class OnARail(fc.End):
    """It keeps a slope, and is free to move up and down."""

    slope: float = 0.0

    def rows(self, site):
        assert site.curve.dimension == len(site.point) == len(site.tangent) and not site.is_first
        assert isinstance(site.flow, fc.Flow)
        normal = [[-self.slope, 1]]
        return fc.EndRows(x_held=[[1, 0]], y_zero=[[1, self.slope]], chi=normal, eta=normal)


class Absorbing(fc.End):
    def rows(self, site):
        return fc.EndRows(np.eye(2), np.eye(2), zero_fields=["c"])


class Leaking(fc.CurveDiffusion):
    @fc.field(initial=1.0)
    def c(self, lagged, new, phi):
        return -lagged.d_ds(new.fields.c) * lagged.d_ds(phi)


rod = fc.shapes.rod(height=0.1, waves=1, nodes=257)
for flow in (fc.CurveDiffusion(), fc.AnisotropicDiffusion(0.03, rotation=0.3)):
    for ends in ((fc.Pinned(), OnARail(0.2)), (fc.Clamped([1, 0.1]), OnARail())):
        for scheme in (fc.BDF(), fc.SemiImplicit(2e-6)):
            result = fc.evolve(rod, flow, 0.005, ends=ends, scheme=scheme)
            print(result.status, *(f"{value:.3f}" for value in result.final.points[-1]))

result = fc.evolve(rod, Leaking(), 0.05, ends=(Absorbing(), fc.Pinned()), out="rod")
result = fc.resume("rod", 0.1, flow=Leaking(), ends=(Absorbing(), fc.Pinned()))
print(*(f"{abs(value):.3f}" for value in result.fields["c"][-1, [0, -1]]))

film = fc.shapes.film(4, 1, nodes=4)
ends = fc.Sliding(angle=120, direction=[1, 0])
cap = fc.evolve(film, fc.CurveDiffusion(), ends=ends, mesh=fc.Adaptive(), stop=fc.Steady())
print(cap.status, f"{cap.diagnostics['area'][-1]:.3f} {cap.diagnostics['energy'][-1]:.3f}")
