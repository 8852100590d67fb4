import re
from pathlib import Path

import numpy as np
import pytest
from helpers import PROGRAM, process

import fem_curves as fc

# Ten times the unit size, so that the solver's units are not the user's.
CURVE, T_END = fc.shapes.ellipse(20, 10, nodes=64), 100.0
FLOWS = [fc.CurveDiffusion(), fc.ElasticFlow(preserve="length")]


def semi_implicit(options):
    return fc.SemiImplicit(10, options)


def bdf(options):
    return fc.BDF(petsc_options=options)


def step_sizes(options):
    times = []
    fc.evolve(
        CURVE,
        FLOWS[0],
        T_END,
        scheme=bdf(options),
        callback=lambda s: times.append(s.t),
        mesh=fc.Fixed(),
    )
    return np.diff(times)


@pytest.mark.parametrize("flow", FLOWS)
@pytest.mark.parametrize("scheme", [semi_implicit, bdf])
@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "ilu"},
        {"-ksp_type": "bcgs", "pc_type": "ilu", "pc_factor_levels": 1},
        {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": "50"},
    ],
)
def test_another_linear_solver_gives_the_same_curve(flow, scheme, options):
    usual, other = (fc.evolve(CURVE, flow, T_END, scheme=scheme(o)) for o in ({}, options))
    assert other.status == "finished"
    assert other.points[-1] == pytest.approx(usual.points[-1], abs=1e-7)


def test_times_are_in_the_users_units():
    assert step_sizes({"ts_adapt_dt_max": 2.0}).max() == pytest.approx(2.0)
    assert step_sizes({"ts_time_step": 0.01})[0] == pytest.approx(0.01)
    assert step_sizes({"ts_dt": 5, "ts_adapt_type": "none"})[:-2] == pytest.approx(5)


def test_limits_on_steps_and_iterations_are_heeded():
    assert len(step_sizes({"ts_max_steps": 7})) == 7
    assert len(step_sizes({"snes_max_it": 1, "snes_rtol": 1e-30, "snes_stol": 0})) == 0


def test_a_case_file_can_switch_on_monitors():
    def printed(options):
        Path("case.toml").write_text(
            "curve = { shape = 'ellipse', a = 20, b = 10, nodes = 64 }\n"
            f"run = {{ t_end = 100, petsc_options = {{ {options} }} }}"
        )
        return process([*PROGRAM, "run", "case.toml", "--no-plots"]).stdout

    out = printed("ts_monitor = true, ts_view = true, snes_monitor = true, ksp_monitor = false")
    dt, t = map(float, re.findall(r"\d+ TS dt (\S+) time (\S+)", out)[-1])
    assert t + dt == pytest.approx(100, rel=1e-5)
    assert "TS Object" in out and "SNES Function norm" in out and "KSP Residual" not in out
    assert sorted(path.name for path in Path().iterdir()) == ["case.toml", "out"]
    reasons = printed("snes_rtol = 0.5, snes_stol = 0, snes_converged_reason = true")
    assert "CONVERGED_FNORM_RELATIVE" in reasons


@pytest.mark.parametrize(
    ("scheme", "options", "cause"),
    [
        (bdf, {"ts_bdf_ordre": 2}, "no use for ts_bdf_ordre"),
        (bdf, {"snes_moniter": None}, "no use for snes_moniter"),
        (bdf, {"mat_mumps_icntl_14": 50}, "no use for mat_mumps"),
        (bdf, {"ts_max_time": 1}, "Use t_end"),
        (bdf, {"ts_atol": 1e-3}, "Use tol"),
        (bdf, {"ts_monitor_solution": None}, "use a callback"),
        (bdf, {"ts_adapt_type": "none"}, "needs a ts_time_step"),
        (bdf, {"pc_factor_mat_solver_type": "nobody"}, "nobody"),
        (bdf, ["ts_monitor"], "must be a table"),
        (semi_implicit, {"ts_monitor": None}, "no use for ts_monitor"),
        (semi_implicit, {"pc_type": "ilu", "ksp_type": "preonly"}, "applied once"),
        (semi_implicit, {"pc_type": "cholesky"}, "symmetric"),
    ],
)
def test_what_would_be_ignored_or_wrong_is_refused_before_anything_is_written(
    scheme, options, cause
):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve(CURVE, FLOWS[0], T_END, scheme=scheme(options), out="run")
    assert not Path("run/summary.json").exists()
