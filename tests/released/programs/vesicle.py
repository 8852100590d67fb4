"""Elastic flow at fixed length and area turns a long ellipse into a biconcave vesicle."""

import fem_curves as fc

flow = fc.ElasticFlow(preserve=("length", "area"))
result = fc.evolve(fc.shapes.ellipse(a=5, b=1), flow, stop=[fc.Steady()], save_at=[0.1, 1])
print(result)

for name in flow.preserve:
    values = result.diagnostics[name]
    print(f"{name} held to {abs(values / values[0] - 1).max():.0e}")

fc.plot_overlay(result, "vesicle.png")
