import functools
import os
import platform
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from helpers import PROGRAM, process, random_curve, wait_until

import fem_curves as fc
from fem_curves import compiler
from fem_curves.fem import cache, matrix
from fem_curves.fem.assembler import Space
from fem_curves.geometry.mesh import Mesh


def test_the_mesh_is_a_periodic_interval():
    import dolfinx

    space = Space(Mesh.of(np.zeros((30, 3))))
    u = dolfinx.fem.Function(space.V)
    u.x.array[space.dofs[0, 0]] = 1  # The hat function on the seam.
    form = dolfinx.fem.form(u[0].dx(0) ** 2 * ufl.dx, jit_options={"cache_dir": Path.cwd()})
    assert len(u.x.array) == 2 * 3 * 30
    assert dolfinx.fem.assemble_scalar(form) == pytest.approx(2 * 30)


@pytest.mark.parametrize(
    ("dimension", "degree", "scheme"), [(3, 1, fc.SemiImplicit(1e-3)), (2, 3, fc.BDF())]
)
def test_the_cell_loop_agrees_with_dolfinx_to_rounding(monkeypatch, dimension, degree, scheme):
    def run():
        curve = random_curve(3, dimension)
        return fc.evolve(curve, fc.ElasticFlow(0.4), 0.01, scheme=scheme, degree=degree)

    fast = run()
    monkeypatch.setenv("FEM_CURVES_ASSEMBLER", "dolfinx")
    monkeypatch.setattr("fem_curves.fem.problem.CellLoop", None)
    general = run()
    assert general.steps == fast.steps
    assert general.points[-1] == pytest.approx(fast.points[-1], abs=1e-12)
    for name, values in general.diagnostics.items():
        assert values[-1] == pytest.approx(fast.diagnostics[name][-1], rel=1e-10)


@dataclass(frozen=True)
class WithFacetTerm(fc.CurveShortening):
    """On linear elements, −Σ [x_ρ]·χ over the nodes is ∫ x_ρ·χ_ρ, and so is −∫ y·χ |x_ρ|²."""

    def terms(self, lagged, new, chi):
        outward = ufl.FacetNormal(new.mesh)[0]
        kink = 2 * ufl.avg(new.x_rho * outward)
        curvature = ufl.dot(kink, ufl.avg(chi)) * ufl.dS(new.mesh)
        return super().terms(lagged, new, chi) | {"curvature": curvature}


def test_a_form_beyond_the_cell_loop_falls_back_to_dolfinx():
    curve, scheme = random_curve(5, 2), fc.SemiImplicit(1e-3)
    by_facets, by_cells = (
        fc.evolve(curve, flow, 0.05, scheme=scheme).points[-1]
        for flow in (WithFacetTerm(), fc.CurveShortening())
    )
    assert by_facets == pytest.approx(by_cells, abs=1e-11)


def test_new_values_compile_nothing():
    script = """
import dataclasses, os, fem_curves as fc
@dataclasses.dataclass(frozen=True)
class Mine(fc.ElasticFlow):
    rate: float = 0
    def extra_velocity(self, g):
        return g.params.rate * g.x
for k in range(12):
    scheme = fc.SemiImplicit(1e-3 / (1 + k))
    fc.evolve(fc.shapes.circle(1 + k, 20 + k), Mine(k, rate=k), 1e-3, scheme=scheme)
    print(len(os.listdir("cache")))
"""
    runs = [process([sys.executable, "-c", script], FEM_CURVES_CACHE="cache") for _ in range(2)]
    counts = [int(count) for run in runs for count in run.stdout.split()]
    assert len(counts) == 24 and len(set(counts)) == 1 and counts[0] > 0


def test_a_kill_while_compiling_does_not_break_the_next_run():
    command = [*PROGRAM, "run", "circle", "--t-end", "0.1", "--no-plots", "--out", "run"]
    with subprocess.Popen(command, env=os.environ | {"FEM_CURVES_CACHE": "cache"}) as child:
        wait_until(lambda: any(Path("cache").glob("*.building-*/*.c")), child)
        child.kill()
    assert process(command, FEM_CURVES_CACHE="cache").returncode == 0


V3 = "cx16 lahf_lm popcnt pni sse4_1 sse4_2 ssse3 avx avx2 bmi1 bmi2 f16c fma abm movbe xsave"
V4 = f"{V3} avx512f avx512bw avx512cd avx512dq avx512vl"


def is_found_built(monkeypatch, flags, **environment):
    def build_or_load(folder):
        was_built = (folder / "code").exists()
        (folder / "code").touch()
        return was_built

    with monkeypatch.context() as patch:
        patch.setattr(compiler, "_features", lambda: frozenset(flags.split()))
        for name, value in ({"FEM_CURVES_CACHE": "cache", "CFLAGS": ""} | environment).items():
            patch.setenv(name, value)
        return cache.cached("the same form", build_or_load)


def test_code_is_shared_by_the_processors_of_one_level(monkeypatch):
    kinds = V3, f"{V3} ibrs md_clear", V4, "sse2"
    assert [is_found_built(monkeypatch, flags) for flags in kinds] == [False, True, False, False]
    native = [is_found_built(monkeypatch, flags, CFLAGS="-march=native") for flags in kinds]
    assert native == [False] * 4


def test_code_that_was_prebuilt_for_v3_serves_that_level_and_the_next(monkeypatch):
    is_found_built(monkeypatch, V4, FEM_CURVES_CACHE="image", CFLAGS=" -march=x86-64-v3")
    found = [is_found_built(monkeypatch, f, FEM_CURVES_PREBUILT="image") for f in (V3, V4, "sse2")]
    assert found == [True, True, False]


def test_a_users_march_wins(monkeypatch):
    monkeypatch.setattr(compiler, "_features", lambda: frozenset(V3.split()))
    monkeypatch.delenv("CFLAGS", raising=False)
    assert compiler.tuning()[0] in ("-march=x86-64-v3", "-march=haswell")
    monkeypatch.setenv("CFLAGS", "-g -march=nehalem")
    assert compiler.tuning() == []


def test_rounding_does_not_grow_into_the_result_on_a_fine_mesh():
    circle = fc.shapes.circle(nodes=50_001)
    result = fc.evolve(circle, fc.CurveDiffusion(), 3e-4, scheme=fc.SemiImplicit(1e-4))
    assert np.abs(result.points[-1] - circle.points).max() < 1e-11


A_LATER_FENICSX = """
import ffcx.compiler, fem_curves as fc
generate = ffcx.compiler.compile_ufl_objects
def later(*arguments, namespace, **options):
    (header, code, *more), *rest = generate(*arguments, namespace=namespace, **options)
    if namespace.startswith("form"):  # Ours; DOLFINx would be in step with its FFCx.
        code = code.replace({old!r}, {new!r})
    return (header, code, *more), *rest
ffcx.compiler.compile_ufl_objects = later
print(fc.evolve(fc.shapes.ellipse(nodes=32), fc.CurveShortening(), 0.1).diagnostics["area"][-1])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("void tabulate_tensor", "void  tabulate_tensor", "disagrees with DOLFINx"),
        ("coordinate_dofs", "corners", "does not compile"),
    ],
)
def test_generated_code_of_another_kind_falls_back_with_a_warning(old, new, cause):
    script = A_LATER_FENICSX.format(old=old, new=new)
    done = process([sys.executable, "-c", script], FEM_CURVES_CACHE="cache")
    usual = fc.evolve(fc.shapes.ellipse(nodes=32), fc.CurveShortening(), 0.1)
    assert cause in done.stderr
    assert float(done.stdout) == pytest.approx(usual.final.area, rel=1e-11)


WRONG_WHERE_THE_FIRST_TRIAL_IS_NAN = """
import ufl, fem_curves as fc
from fem_curves.fem import kernels
widened = kernels._widened
kernels._widened = lambda body: widened(body).replace("log(", "{spoil}log(")
class Mine(fc.CurveShortening):
    def extra_velocity(self, g):
        return ufl.ln(g.fields.c - {least}) * g.normal
    @fc.field(initial={least} + 2)
    def c(self, lagged, new, phi):
        return 0 * phi
print(fc.evolve(fc.shapes.circle(nodes=64), Mine(), 0.01, scheme=fc.SemiImplicit(0.01)).final.area)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "least", "cause"),
    [("", 3, None), ("2 * ", 3, "disagrees with DOLFINx"), ("2 * ", 1e9, "could not be checked")],
)
def test_a_trial_that_gives_nan_passes_no_kernel(spoil, least, cause):
    script = WRONG_WHERE_THE_FIRST_TRIAL_IS_NAN.format(spoil=spoil, least=least)
    done = process([sys.executable, "-c", script], FEM_CURVES_CACHE="cache")
    assert cause in done.stderr if cause else "fast assembler" not in done.stderr
    radius = (1 + 0.01 * np.log(2)) / 1.01
    assert float(done.stdout) == pytest.approx(radius**2 * fc.shapes.circle(nodes=64).area, 1e-4)


@pytest.mark.parametrize("fault", ["missing", "error code"])
def test_a_petsc_without_direct_access_to_its_blocks_gives_the_same_run(monkeypatch, fault):
    def run():
        return fc.evolve(random_curve(1, 3), fc.ElasticFlow(preserve="length"), 0.01).points[-1]

    usual = run()
    functions = {} if fault == "missing" else {"MatSeqBAIJGetArray": lambda *_: 56}
    monkeypatch.setattr(matrix, "_libpetsc", lambda: SimpleNamespace(**functions))
    monkeypatch.setattr(
        matrix, "_in_place_works", functools.cache(matrix._in_place_works.__wrapped__)
    )
    assert np.array_equal(run(), usual)
    assert not matrix._in_place_works()


@pytest.mark.slow
@pytest.mark.parametrize("assembler", ["", "dolfinx"])
def test_a_cache_that_has_lost_or_cut_a_library_is_built_again(assembler):
    command = [
        *PROGRAM,
        "run",
        "circle",
        "--flow",
        "curve-shortening",
        "--t-end",
        "0.01",
        "--no-plots",
    ]
    environment = {"FEM_CURVES_CACHE": "cache", "FEM_CURVES_ASSEMBLER": assembler}
    first = process([*command, "--out", "a"], **environment)
    lost, cut, *_ = Path("cache").glob("*/*.so")
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:5000])
    again = process([*command, "--out", "a", "--overwrite"], **environment)
    assert (again.returncode, again.stdout) == (0, first.stdout)


def test_code_made_under_other_options_of_ffcx_is_not_found():
    script = "from fem_curves.fem.cache import cached; cached('a form', print)"
    for options in ("{}", '{"table_atol": 0.01}', "{}"):
        Path("ffcx_options.json").write_text(options)
        assert process([sys.executable, "-c", script], FEM_CURVES_CACHE="cache").returncode == 0
    assert len([path for path in Path("cache").iterdir() if path.is_dir()]) == 2


@dataclass(frozen=True)
class WithFunctions(fc.CurveShortening):
    """Its velocity has each kind of thing that a kernel computes lane by lane."""

    def extra_velocity(self, g):
        x, y = g.x
        either = ufl.conditional(ufl.Or(ufl.And(x > 0, y <= 0.3), ufl.Not(g.t < 1)), 1, ufl.erf(y))
        size = ufl.max_value(abs(x), 0.5) ** 1.7 + ufl.atan2(y, 3 + x) + ufl.sin(g.rho + g.t)
        return (either + size + ufl.sign(y) * ufl.exp(-g.t)) * g.normal


def test_functions_and_conditions_agree_with_dolfinx(monkeypatch):
    def run():
        scheme = fc.SemiImplicit(1e-4)
        return fc.evolve(random_curve(2, 2, 66), WithFunctions(), 1e-3, scheme=scheme, degree=2)

    fast = run()
    monkeypatch.setenv("FEM_CURVES_ASSEMBLER", "dolfinx")
    assert run().points[-1] == pytest.approx(fast.points[-1], abs=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["-mno-avx512f", "-mno-avx"])
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flags are for x86")
def test_narrower_registers_give_the_same_run(flags):
    script = "import fem_curves as fc; print(fc.evolve(fc.shapes.ellipse(nodes=61), "
    script += "fc.CurveShortening(), 0.01, scheme=fc.SemiImplicit(1e-3)).final.length)"
    usual, narrow = (
        process([sys.executable, "-W", "error::UserWarning", "-c", script], **environment)
        for environment in ({}, {"CFLAGS": flags})
    )
    assert float(narrow.stdout) == pytest.approx(float(usual.stdout), rel=1e-13)


@pytest.mark.slow
def test_prebuilt_code_is_used_where_it_lies():
    command = [*PROGRAM, "run", "circle", "--t-end", "0.1", "--no-plots", "--overwrite"]
    built = process(command, FEM_CURVES_CACHE="image")
    used = process(command, FEM_CURVES_CACHE="own", FEM_CURVES_PREBUILT="image")
    assert (used.returncode, used.stdout) == (0, built.stdout)
    assert any(Path("image").glob("*/*.so")) and not any(Path("own").iterdir())
