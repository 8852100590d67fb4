"""A curve, its pieces and a network give results that are used alike."""

import pickle

import numpy as np
import pytest

import fem_curves as fc

ROUGH = fc.Adaptive(1e-3)
RUNS = {
    "curve": lambda: fc.evolve(fc.shapes.ellipse(), fc.CurveDiffusion(), 0.1, mesh=ROUGH),
    "pieces": lambda: fc.evolve_pieces(
        fc.shapes.rectangle(100, 1), fc.CurveDiffusion(), 800, mesh=ROUGH
    ),
    "network": lambda: fc.evolve_network(fc.shapes.voronoi(6), fc.MullinsFlow(), 0.01, mesh=ROUGH),
}


@pytest.fixture(scope="module", params=RUNS)
def result(request):
    return RUNS[request.param]()


@pytest.mark.parametrize("frame", [0, -1])
@pytest.mark.parametrize(("degree", "tol"), [(None, 1e-5), (1, 2e-3)])
def test_the_dolfinx_mesh_has_the_length_of_all_curves(result, frame, degree, tol):
    import dolfinx
    import ufl

    made = result.to_dolfinx(frame, degree)
    length = dolfinx.fem.assemble_scalar(dolfinx.fem.form(1 * ufl.dx(made.mesh)))
    assert made.t == result.times[frame]
    assert length == pytest.approx(result.diagnostics["length"][frame], rel=tol)


def test_the_pyvista_lines_have_the_length_of_all_curves(result):
    made = result.to_pyvista()
    length = made.compute_cell_sizes()["Length"].sum()
    assert made.field_data["t"][0] == result.t == result.diagnostics["t"][-1]
    assert length == pytest.approx(result.diagnostics["length"][-1], rel=2e-3)
    assert np.nanmax(made["curvature"]) > 0


def test_a_result_can_be_sent_to_another_process(result):
    copy = pickle.loads(pickle.dumps(result))
    assert (repr(copy), copy.cause, copy.warnings) == (repr(result), "end_time", ())
