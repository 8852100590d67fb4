"""A crystal finds its facets: surface diffusion with an energy that depends on direction.

With four folds, γ = 1 + β cos 4θ. Up to β = 1/15 the shape at rest is smooth. Beyond that, some
directions cost so much that the shape avoids them, and has corners. The flow is then ill-posed,
unless ε rounds them.
"""

import numpy as np

import fem_curves as fc

curve = fc.shapes.ellipse(a=3, b=1)

smooth = fc.AnisotropicDiffusion(beta=0.05)
result = fc.evolve(curve, smooth, stop=fc.Steady(), save_at=[0.1, 0.5])
fc.plot_overlay(result, "crystal_smooth.png", wulff=smooth)

# No curve of this area has less energy than Wulff's shape, for which there is a formula.
least = 2 * np.sqrt(curve.area * np.pi * (1 - 15 * smooth.beta**2 / 2))
print(f"The energy ends {result.diagnostics['energy'][-1] / least - 1:.0e} above Wulff's.")

# The facets come first, all along the sides, and then coarsen until four are left.
cornered = fc.AnisotropicDiffusion(beta=0.2, epsilon=0.1)
result = fc.evolve(curve, cornered, stop=fc.Steady(), save_at=[0.01, 0.3])
fc.plot_overlay(result, "crystal_cornered.png", wulff=cornered)
print(f"With corners: {result.message}.")
