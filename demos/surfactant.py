"""A surfactant on a shrinking curve: a field that is carried along, and acts back on the motion.

Where there is more of it, the tension is lower, and the curve moves more slowly. Shrinking
crowds it together, and diffusion evens it out.
"""

from dataclasses import dataclass

import fem_curves as fc


@dataclass(frozen=True)
class Soapy(fc.CurveShortening):
    diffusivity: float = 0.2
    saturation: float = 2.0

    # The method's name is the field's. It gives c_t, tested by phi; the transport is added to it.
    @fc.field(initial=lambda g: 1 + 0.8 * g.x[0])
    def c(self, lagged, new, phi):
        return -lagged.params.diffusivity * lagged.d_ds(new.fields.c) * lagged.d_ds(phi)

    def extra_velocity(self, g):
        """With the flow's own κ, this makes the speed (1 − c / saturation) κ."""
        return -g.fields.c / g.params.saturation * g.curvature

    def diagnostics(self, g):
        return {"total": g.fields.c}


result = fc.evolve(fc.shapes.circle(), Soapy(), t_end=0.3, save_at=4)
print(result)
print(f"It keeps its total {result.diagnostics['total'][-1]:.5f}, which began as 2π.")

fc.plot_snapshots(result, "surfactant.png", colour="c")
