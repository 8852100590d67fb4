"""Ends that are shaken, loaded, on a round substrate, at a mirror, and of the user's own."""

import ufl

import fem_curves as fc


class OnASpring(fc.End):
    def equations(self, end):
        stiffness = 2 * end.site.character.mobility
        return fc.EndEquations(place=[end.x[0] - 1], force=[0, stiffness * (0.25 - end.x[1])])


def report(result):
    x, y = result.final.points[-1]
    print(result.status, result.cause, f"{x:.3f} {y:.3f} {result.final.length:.3f}")


rod = fc.shapes.rod(height=0, nodes=129)
shaken = fc.Pinned(), fc.Pinned(at=lambda t: (1, 0.1 * ufl.sin(200 * t)))
report(fc.evolve(rod, fc.ElasticFlow(), 0.01, ends=shaken))

loaded = fc.Clamped(), fc.Free(force=(0, -1))
report(fc.evolve(rod, fc.ElasticFlow(preserve="length"), ends=loaded, stop=fc.Steady()))

report(fc.evolve(rod, fc.CurveShortening(), 1, ends=(fc.Pinned(), OnASpring())))

cap = fc.Curve([[0.6, 0.8], [0.9, 1.6], [-0.9, 1.6], [-0.6, 0.8]], closed=False)
on_a_fibre = fc.Sliding(70, on=fc.Circle(1), mobility=5)
report(fc.evolve(cap, fc.CurveDiffusion(), 0.05, ends=on_a_fibre, mesh=fc.Adaptive(1e-5)))

half = fc.Curve([[2, 0], [2, 1], [0, 1]], closed=False)
ends = fc.Sliding(120, direction=(1, 0), tension=1), fc.Mirror(direction=(0, 1))
report(fc.evolve(half, fc.DiffusiveFlow(), 0.5, ends=ends, mesh=fc.Adaptive(1e-5)))
