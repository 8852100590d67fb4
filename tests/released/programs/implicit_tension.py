"""A new flow with full control: choose what is lagged.

The paper's elastic flow takes λy from the previous step, which needs dt λ² to be small. Here
that term comes from the new state. It is still linear in it, so a step is still one solve.
"""

from dataclasses import dataclass

import ufl

import fem_curves as fc
from fem_curves.flows import F3, weighted_mass


@dataclass(frozen=True)
class ImplicitTension(fc.ElasticFlow):
    invariants = ("energy",)  # It is the same flow, so keep that check.

    def terms(self, lagged, new, chi):
        return super().terms(lagged, new, chi) | {
            "F3": -ufl.dot(F3(lagged.x_rho, lagged.y, lam=0) * lagged.y, chi),
            "tension": -lagged.params.lam * weighted_mass(new.y, chi, lagged),
        }


if __name__ == "__main__":
    curve, lam = fc.shapes.ellipse(a=2, b=1, nodes=128), 10_000
    for flow in (fc.ElasticFlow(lam), ImplicitTension(lam)):
        result = fc.evolve(curve, flow, t_end=8e-5, scheme=fc.SemiImplicit(dt=1e-6))
        print(f"{type(flow).__name__}: {result.status}, length {result.final.length:.4f}")
    adaptive = fc.evolve(curve, fc.ElasticFlow(lam), t_end=8e-5)
    print(f"Adaptive steps: length {adaptive.final.length:.4f}")
