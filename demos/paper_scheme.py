"""The paper's linear scheme beside adaptive steps: it is first order in dt."""

import fem_curves as fc

curve = fc.shapes.ellipse(a=2, b=1, nodes=128)
flow = fc.CurveDiffusion()
converged = fc.evolve(curve, flow, t_end=0.1, scheme=fc.BDF(tol=1e-10), mesh=fc.Fixed())
print(f"BDF: length {converged.final.length:.8f} in {converged.steps} steps")

for dt in (1e-3, 1e-4, 1e-5):
    result = fc.evolve(curve, flow, t_end=0.1, scheme=fc.SemiImplicit(dt))
    error = result.final.length - converged.final.length
    print(f"dt = {dt:g}: off by {error:.2e} in {result.steps} steps")
