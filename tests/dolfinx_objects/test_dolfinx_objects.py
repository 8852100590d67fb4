"""What a user can do with `to_dolfinx` and `fc.weak_form`, using only DOLFINx itself."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse.linalg
import ufl

import fem_curves as fc

import dolfinx  # isort: skip


def integral(integrand, mesh):
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(integrand * ufl.dx(mesh)))


class Dyed(fc.CurveDiffusion):
    @fc.field(initial=lambda g: 2 + g.x[1])
    def c(self, lagged, new, phi):
        return -lagged.d_ds(new.fields.c) * lagged.d_ds(phi)

    def diagnostics(self, g):
        return {"moment": g.fields.c * g.x[1]}


@pytest.mark.parametrize(
    ("curve", "options"),
    [
        (fc.Curve(30 + 5 * fc.shapes.ellipse(nodes=256).points), {}),
        (fc.shapes.torus_knot(nodes=384), {"degree": 2}),
        (fc.shapes.ellipse(), {"mesh": fc.Adaptive()}),
        (fc.shapes.rod(height=0.2, nodes=97), {"ends": fc.Clamped(), "degree": 3}),
    ],
)
def test_integrals_on_the_mesh_are_the_diagnostics(curve, options):
    result = fc.evolve(curve, Dyed(), 1e-3, **options)
    d, row = result.to_dolfinx(), {name: values[-1] for name, values in result.diagnostics.items()}
    x = ufl.SpatialCoordinate(d.mesh)
    assert (d.t, d.mesh.geometry.dim) == (1e-3, curve.dimension)
    assert integral(1, d.mesh) == pytest.approx(row["length"], rel=1e-6)
    assert integral(d.fields["c"] * x[1], d.mesh) == pytest.approx(row["moment"], rel=1e-6)
    assert integral(d.curvature**2 / 2, d.mesh) == pytest.approx(row["bending_energy"], rel=1e-3)


@pytest.mark.parametrize(("degree", "written"), [(1, None), (2, None), (3, 1)])
def test_a_callback_can_write_xdmf(tmp_path, degree, written):
    def write(state):
        d = state.to_dolfinx(degree=written)
        with dolfinx.io.XDMFFile(d.mesh.comm, tmp_path / "last.xdmf", "w") as file:
            file.write_mesh(d.mesh)
            file.write_function(d.curvature, d.t)

    result = fc.evolve(
        fc.shapes.circle(nodes=96), fc.CurveShortening(), 0.1, degree=degree, callback=write
    )
    with dolfinx.io.XDMFFile(result.to_dolfinx().mesh.comm, tmp_path / "last.xdmf", "r") as file:
        assert integral(1, file.read_mesh()) == pytest.approx(2 * np.pi * np.sqrt(0.8), rel=1e-3)


def test_more_states_can_be_converted_than_mpi_has_communicators():
    result = fc.evolve(fc.shapes.circle(nodes=16), fc.CurveDiffusion(), 1e-3)
    assert sum(result.to_dolfinx().mesh.topology.dim for _ in range(2100)) == 2100


def test_a_curve_in_four_dimensions_has_no_dolfinx_mesh():
    curve = fc.Curve(np.tile(fc.shapes.circle().points, 2))
    with pytest.raises(fc.InputError, match="weak_form"):
        fc.evolve(curve, fc.CurveDiffusion(), 1e-3).to_dolfinx()


class Pumped(fc.GradientFlow):
    def energy(self, g):
        return 1 + g.t / 100


@pytest.mark.parametrize(
    ("flow", "radius"), [(fc.CurveShortening(), 800**0.5), (Pumped(), 775**0.5)]
)
def test_a_loop_of_ones_own_works_in_the_users_units(flow, radius):
    w = fc.weak_form(fc.Curve(100 + 30 * fc.shapes.circle(nodes=64).points), flow, degree=2)
    old, dt = w.u.copy(), 0.5
    F = ufl.replace(w.F, {w.u_t: (w.u - old) / dt})
    residual, jacobian = dolfinx.fem.form([F, ufl.derivative(F, w.u)])
    for step in range(1, 101):
        w.t.value, old.x.array[:] = step * dt, w.u.x.array
        for _ in range(2):
            matrix = dolfinx.fem.assemble_matrix(jacobian).to_scipy()
            vector = dolfinx.fem.assemble_vector(residual).array
            w.u.x.array[:] -= scipy.sparse.linalg.spsolve(matrix, vector)
    assert np.linalg.norm(w.curve().points - 100, axis=1) == pytest.approx(radius, rel=3e-4)
    assert integral(1, w.to_dolfinx().mesh) == pytest.approx(integral(w.geometry.speed, w.mesh))


@pytest.mark.parametrize(
    ("curve", "flow", "words"),
    [
        (fc.shapes.rod(), fc.ElasticFlow(), "closed curves"),
        (fc.shapes.ellipse(), fc.ElasticFlow(preserve="length"), "constraints"),
    ],
)
def test_equations_that_are_more_than_a_form_are_refused(curve, flow, words):
    with pytest.raises(fc.InputError, match=words):
        fc.weak_form(curve, flow)


@pytest.mark.parametrize("method", ["extra_velocity", "energy", "mobility"])
def test_a_function_from_another_mesh_points_to_numpy_velocity(method):
    square = dolfinx.mesh.create_unit_square(
        fc.weak_form(fc.shapes.circle(), Dyed()).mesh.comm, 2, 2
    )
    f = dolfinx.fem.Function(dolfinx.fem.functionspace(square, ("Lagrange", 1)))
    body = {method: lambda self, g: f * g.normal if method == "extra_velocity" else 1 + f}
    with pytest.raises(fc.InputError, match=r"another mesh.*numpy_velocity"):
        fc.evolve(fc.shapes.circle(), type("Foreign", (fc.GradientFlow,), body)(), 0.1)


def test_dolfinx_can_be_imported_after_the_package():
    subprocess.run([sys.executable, "-c", "import fem_curves, dolfinx"], check=True)
