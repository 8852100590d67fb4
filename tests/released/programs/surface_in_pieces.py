"""A wire breaks into drops by surface diffusion, and a sphere shrinks by its mean curvature."""

import fem_curves as fc

wire = fc.shapes.wire()
drops = fc.evolve_pieces(wire, fc.SurfaceDiffusion(), 6, ends=fc.Mirror(), mesh=fc.Adaptive(1e-3))
print(drops.status, drops.cause, len(drops.final), [piece.fate for piece in drops.pieces])
print(drops.pieces[0].cause, f"{drops.splits[0].t:.2f}")
print(list(drops.totals), *(f"{volume:.1f}" for volume in drops.totals["volume"][[0, -1]]))

sphere = fc.evolve(fc.shapes.spheroid(1, 1), fc.MeanCurvatureFlow(), 0.1)
print(list(sphere.diagnostics), f"{sphere.diagnostics['surface_area'][-1]:.3f}")
