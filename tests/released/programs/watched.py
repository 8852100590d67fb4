"""Callbacks, a run folder, a sweep, and a flow with a Constant and a measure of its own."""

from dataclasses import dataclass, replace

import numpy as np
import ufl

import fem_curves as fc
import fem_curves.flows
import fem_curves.shapes
from fem_curves.flows import stiffness, weighted_mass
from fem_curves.shapes import torus_knot


@dataclass(frozen=True)
class Drifting(fem_curves.flows.Flow):
    """Its names are likely ones for later features to want."""

    angle: float = 0.3
    check: float = 2.0
    fields: str = "none"
    order = 2

    def ends(self):
        return self.check

    def terms(self, lagged, new, chi):
        import dolfinx

        wind = dolfinx.fem.Constant(new.mesh, np.array([0.0, 0.0, self.ends()]))
        return {
            "mass": weighted_mass(new.x_t, chi, lagged),
            "tension": stiffness(new.x_centred, chi) * ufl.dx(new.mesh, degree=2),
            "wind": -weighted_mass(ufl.cos(lagged.params.angle + lagged.rho) * wind, chi, lagged),
        }


seen = []
first = fc.evolve(
    torus_knot(nodes=60),
    Drifting(),
    0.05,
    scheme=fc.SemiImplicit(dt=0.01),
    save_at=fc.ByChange(0.5, [0.025]),
    callback=lambda s: seen.append((s.step, s.t, s.length, s.curve.nodes, *s.points[1], *s.y[2])),
    out="knot",
)
result = replace(fc.resume("knot", 0.08, flow=Drifting()), message="renamed")
assert result.status is fc.Status.FINISHED and fc.load("knot").t == result.t
print(np.sum(seen, axis=0), result.times, result.to_pyvista(0).n_points, result.y.shape)

case = {"curve": {"shape": "flower", "nodes": 120}, "run": {"stop": "steady", "degree": 2}}
for row in fc.sweep(case | {"sweep": {"curve.petals": [2, 3]}}, "flowers", plots=False):
    print(list(row), row["status"], f"{row['length']:.7f}")
