"""Evolve a flower by curve diffusion, read the numbers, and draw it."""

import fem_curves as fc

curve = fc.shapes.flower(petals=5, amplitude=0.4)

# No step size to choose. Steady() ends the run once the curve has become a circle.
result = fc.evolve(curve, fc.CurveDiffusion(), stop=[fc.Steady()])
print(result)

area = result.diagnostics["area"]
print(f"The flow keeps the area; it changed by {area[-1] / area[0] - 1:.1e} of itself.")

fc.plot_overlay(result, "flower.png")
fc.plot_history(result, "flower_history.png")
