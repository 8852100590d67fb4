import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import ufl

import fem_curves as fc
from fem_curves.apps.convergence import computed_table, published_table

# From an independent NumPy program: rows J = 32 and 64.
INDEPENDENT = {
    "curve-diffusion": [
        [3.3046e-03, 7.2519e-01, 3.6993e-03, 3.8419e-01],
        [8.2626e-04, 3.6239e-01, 9.2029e-04, 1.9102e-01],
    ],
    "elastic": [
        [3.2653e-03, 4.7693e-01, 4.2801e-03, 3.8479e-01],
        [8.1694e-04, 2.3843e-01, 1.0674e-03, 1.9110e-01],
    ],
}


def wobbling(rho, t):
    u = 2 * ufl.pi * rho + 0.1 * ufl.sin(2 * ufl.pi * rho)
    return ufl.as_vector([t**2 + (1 + t) * ufl.cos(u), ufl.sin(u)])


def assert_agrees_with_the_paper(computed, name):
    for norm, printed in published_table(name, computed.nodes).errors.items():
        rows = np.array(computed.nodes) >= (128 if norm.endswith("L2") else 0)
        bound = 0.006 if norm.endswith("L2") else 0.0002
        assert computed.errors[norm][rows] == pytest.approx(printed[rows], rel=bound)


@pytest.mark.parametrize("name", INDEPENDENT)
def test_coarse_rows_of_the_papers_tables(name):
    table = computed_table(name, [32, 64, 128])
    rows = np.column_stack(list(table.errors.values()))
    assert rows[:2] == pytest.approx(np.array(INDEPENDENT[name]), rel=1e-4)
    assert_agrees_with_the_paper(table, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", INDEPENDENT)
def test_fine_rows_of_the_papers_tables(name):
    assert_agrees_with_the_paper(computed_table(name, [256, 512]), name)


def test_projected_start_matches_the_independent_program():
    table = computed_table("curve-diffusion", [32, 64], start="projected")
    assert table.errors["x_L2"] == pytest.approx([3.9286e-02, 9.8690e-03], rel=1e-4)


@pytest.mark.parametrize(("degree", "cap"), [(1, 3e-3), (2, 3e-5), (3, 3e-7), (4, 3e-9)])
def test_x_converges_with_order_degree_plus_one(degree, cap):
    nodes = [degree * elements for elements in (12, 24, 48)]
    table = fc.convergence(fc.CurveDiffusion(), wobbling, 0.2, nodes=nodes, degree=degree)
    assert table.orders["x_L2"] == pytest.approx(degree + 1, abs=0.1)
    assert table.orders["x_H1"] == pytest.approx(degree, abs=0.1)
    assert table.errors["x_L2"][-1] < cap


@dataclass(frozen=True)
class Swirled(fc.ElasticFlow):
    def extra_velocity(self, g):
        return ufl.sin(g.t + g.x[0]) * g.normal


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flow", "options"),
    [
        (Swirled(lam=1), {"lumped": True, "scheme": lambda h: fc.SemiImplicit(h**2)}),
        (fc.ElasticFlow(preserve="length"), {}),
    ],
)
def test_any_flow_can_be_verified(flow, options):
    table = fc.convergence(flow, wobbling, 0.1, **options)
    assert table.orders["x_L2"] == pytest.approx(2, abs=0.1)
    assert table.errors["x_L2"][-1] < 1e-3


@pytest.mark.parametrize(
    ("exact", "cause"),
    [
        (lambda rho, t: [ufl.cos(rho), ufl.sin(rho)], "period 1"),
        (lambda rho, t: rho, "exact solution"),
    ],
)
def test_an_unfit_exact_solution_is_named(exact, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.convergence(fc.CurveDiffusion(), exact)


def test_command_writes_tables_and_a_plot(cli):
    status, out, _ = cli("convergence elastic --nodes 16 32 --csv t.csv --latex t.tex --plot t.pdf")
    assert status == 0
    assert "3.2653e-03" in out and "3.5251e-03" in out and "3.2653e-03" in Path("t.tex").read_text()
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert float(rows[1]["x_L2_order"]) == pytest.approx(2, abs=0.05)
    assert Path("t.pdf").read_bytes().startswith(b"%PDF")
