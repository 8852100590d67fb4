"""A vesicle of two lipid phases, c = ±1, whose line tension draws in a waist.

The area and the volume are fixed. The curve and the field c descend one energy, which adds the
Ginzburg-Landau energy of the phases to the bending energy.
"""

from dataclasses import dataclass

import ufl

import fem_curves as fc


@dataclass(frozen=True)
class TwoPhases(fc.WillmoreFlow):
    line_tension: float = 1.5
    width: float = 0.1

    c = fc.gradient_field(initial=lambda g: ufl.tanh(5 * g.x[1] - 2))

    def energy(self, g):
        c, width = g.fields.c, g.params.width
        phases = width / 2 * g.d_ds(c) ** 2 + (1 - c**2) ** 2 / (4 * width)
        # An interface has the energy 2√2 / 3 per length, which this factor turns into 1.
        return super().energy(g) + g.params.line_tension * 3 / 8**0.5 * phases

    def diagnostics(self, g):
        return {"amount": g.fields.c}


flow = TwoPhases(preserve=("area", "volume"))
result = fc.evolve(fc.shapes.spheroid(0.8, 1.7), flow, stop=fc.Steady(1e-4), mesh=fc.Adaptive())
print(result)
print("The slowest rates are", fc.spectrum(result, flow, count=3).rates.round(2))
fc.plot_snapshots(result, "two_phase_vesicle.png", colour="c")
