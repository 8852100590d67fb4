import pytest
import ufl

import fem_curves as fc

ELLIPSE = fc.shapes.ellipse(nodes=192)


@pytest.mark.slow
@pytest.mark.parametrize(
    "base", [pytest.param(fc.CurveDiffusion, marks=pytest.mark.in_ci), fc.AnisotropicDiffusion]
)
@pytest.mark.parametrize(
    ("scheme", "error"), [(fc.BDF(1e-9), 3e-7), (fc.SemiImplicit(1e-3), 1e-11)]
)
def test_a_numpy_velocity_agrees_with_the_same_one_in_ufl(base, scheme, error):
    class InUFL(base):
        def extra_velocity(self, g):
            return ufl.as_vector([g.t * g.x[1], -3 * g.x[1] + 1])

    class InNumPy(base):
        def numpy_velocity(self, t, points):
            return points[:, 1:] * [t, -3] + [0, 1]

    curve = fc.Curve(5 * ELLIPSE.points + 7)
    a, b = (
        fc.evolve(curve, flow(), 0.2, scheme=scheme, mesh=fc.Fixed()) for flow in (InUFL, InNumPy)
    )
    assert b.points[-1] == pytest.approx(a.points[-1], abs=10 * error)
    assert b.steps < 1.2 * a.steps
