"""The interlocked rings under curve shortening and under curve diffusion.

The paper remarks that the first flow seems to make them singular, and the second does not.
"""

import fem_curves as fc

for flow in (fc.CurveShortening(), fc.CurveDiffusion()):
    name = type(flow).__name__
    result = fc.evolve(fc.shapes.rings(), flow, t_end=10, mesh=fc.Fixed())
    t, curvature = result.diagnostics["t"], result.diagnostics["max_curvature"]
    peak = curvature[t < 1].argmax()
    print(f"{name}: {result.status}: {result.message}")
    print(f"  before t = 1, curvature peaks at {curvature[peak]:.2f}, at t = {t[peak]:.3f}")
    fc.plot_history(result, f"rings_{name}.png", names=["length", "max_curvature"])
