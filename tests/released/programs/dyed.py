"""An evolving and an algebraic field, in a flow whose own names later releases may want."""

from dataclasses import dataclass

import numpy as np
import ufl

import fem_curves as fc


@dataclass(frozen=True)
class Dyed(fc.CurveShortening):
    diffusivity: float = 0.5
    inside: float = 1.0

    def mobility(self, g):
        return g.params.diffusivity * g.params.inside

    @fc.field(initial=lambda g: 1 + 0.5 * g.x[0])
    def c(self, lagged, new, phi):
        return -self.mobility(lagged) * lagged.d_ds(new.fields.mu) * lagged.d_ds(phi)

    @fc.field()
    def mu(self, lagged, new, phi):
        return (new.fields.mu - 2 * new.fields.c) * phi

    def diagnostics(self, g):
        return {"total": g.fields.c, "cause": g.fields.mu, "place": ufl.dot(g.x, g.x)}


seen = []
for scheme in (fc.BDF(1e-8), fc.SemiImplicit(1e-3)):
    result = fc.evolve(
        fc.shapes.circle(nodes=96),
        Dyed(),
        0.2,
        scheme=scheme,
        callback=lambda state: seen.append((state.fields["c"][0], state.cause, state.place)),
    )
    print(list(result.fields), list(result.diagnostics), result.fields["mu"].shape[1])
    print(*np.round(seen[-1], 4), f"{result.diagnostics['total'][-1]:.4f}")
