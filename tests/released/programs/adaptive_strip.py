"""An adaptive mesh, error bars, a contact, and a folder that is resumed."""

import fem_curves as fc

box, mesh = fc.Curve([[0, 0], [4, 0], [4, 1], [0, 1]]), fc.Adaptive(tol=1e-5, max_nodes=5000)
result = fc.evolve(box, fc.CurveShortening(), 0.3, mesh=mesh, check=True, out="box", save_at=[0.1])
print(result.status, result.message, result.times, result.degree, result.points.shape[::2])
print(f"area {result.final.area:.3f}", sorted(result.errors), 0 < result.errors["area"] < 1e-3)
gone = fc.resume("box", 1, progress=False)
print(gone.status, gone.message.partition(" at t = ")[0], f"{gone.t:.3f}")

strip = fc.shapes.rectangle(100, 1, nodes=4)
touched = fc.evolve(strip, fc.CurveDiffusion(), stop=fc.SelfContact(), mesh=fc.Adaptive())
print(touched.status, touched.message.startswith("the curve touches itself"), f"{touched.t:.0f}")
coarse = fc.evolve(fc.shapes.flower(nodes=20), fc.CurveDiffusion(), 0.1)
print(
    [(type(warning), warning.startswith("The mesh is too coarse")) for warning in coarse.warnings]
)
