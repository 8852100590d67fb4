"""A strip and a film through pinch-off."""

import fem_curves as fc

strip = fc.shapes.rectangle(100, 1)
whole = fc.evolve_pieces(strip, fc.CurveDiffusion(), 720, mesh=fc.Adaptive(1e-4), out="strip")
print(whole.status, whole.message, whole.t, whole.warnings, whole.steps > 0, list(whole.totals))
print(f"{whole.splits[0].t:.0f}", len(whole.splits[0].place), len(whole.curves_at(700)))
for piece in fc.resume("strip", 750).pieces:
    print(piece.parent, piece.fate, piece.is_hole, piece.status, f"{piece.span[1]:.0f}")
print([f"{curve.area:.1f}" for curve in fc.load("strip").final], isinstance(whole, fc.Pieces))

film = fc.shapes.film(100, 0.5, nodes=1201)
whole = fc.evolve_pieces(film, fc.CurveDiffusion(), ends=fc.Sliding(), degree=3, stop=fc.Steady())
print(whole.status, f"{whole.totals['pieces'][-1]:.0f} {whole.totals['area'][-1]:.0f}")

circle = fc.shapes.circle(nodes=64)
for more in ({"scheme": fc.SemiImplicit(0.01)}, {"start": "projected"}):
    whole = fc.evolve_pieces(circle, fc.CurveShortening(), 0.1, **more)
    print(whole.final[0].nodes, f"{whole.final[0].area:.3f}")
