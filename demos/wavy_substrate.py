"""A particle migrates on a wavy substrate, from near a crest into the valley.

The particle keeps its area and its contact angle, and moves by surface diffusion alone. In a valley
it needs less free surface than on a crest, so its energy falls as it goes. No gravity is at work.
"""

import numpy as np

import fem_curves as fc

wave = fc.SineWave(amplitude=0.5, wavelength=8)

# A rough cap will do, with its ends on the substrate. It runs from right to left.
u = np.linspace(0, np.pi, 200)
x = 2.4 + np.cos(u)
start = fc.Curve(np.column_stack((x, 0.5 * np.sin(np.pi * x / 4) + np.sin(u))), closed=False)

result = fc.evolve(
    start,
    fc.CurveDiffusion(),
    ends=fc.Sliding(angle=80, on=wave),
    mesh=fc.Adaptive(),
    stop=fc.Steady(),
    save_at=[20, 30, 40],
)
fc.plot_overlay(result, "wavy_substrate.png")

area, middle = result.diagnostics["area"], result.final.points[[0, -1], 0].mean()
print(f"The particle is {result.status} at x = {middle:.2f}; the valley is at 6.")
print(f"Its area changed by {area[-1] / area[0] - 1:.0e}.")
