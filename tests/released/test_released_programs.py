"""Programs that follow the released manual keep working. CHANGELOG.md has the breaks."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, run_examples

import fem_curves as fc
from fem_curves.apps.main import parser

# The code blocks of each page of 0.4.0's manual. The .txt beside it has what 0.4.0 printed.
PAGES = sorted(ROOT.glob("tests/released/manual_0_4/*.md"))
QUICK = {"readme", "curve-files", "pieces", "run-folders"}
NUMBER = r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?"

# Later releases may add arguments that have defaults, after the positional ones.
SIGNATURES = {
    "Curve": "points, degree=1",
    "Curve.from_function": "f, nodes=512",
    "Curve.resampled": "self, nodes, *, keep_corners=False, degree=1",
    "read_curve": "path, *, columns=None, component=None",
    "shapes.circle": "radius=1, nodes=512, *, delta=0",
    "shapes.ellipse": "a=2, b=1, nodes=512",
    "shapes.rectangle": "width=2, height=1, nodes=512",
    "shapes.tube": "width=8, height=1, nodes=512",
    "shapes.flower": "petals=5, amplitude=0.3, nodes=512",
    "shapes.torus_knot": "p=2, q=3, major=2, minor=1, nodes=512",
    "shapes.bernoulli_lemniscate": "nodes=512",
    "shapes.lemniscate": "nodes=512",
    "shapes.semicircle": "nodes=128",
    "shapes.slit": "nodes=512",
    "shapes.rings": "nodes=512",
    "shapes.helix": "nodes=512",
    "shapes.hypocycloid": "delta=0, nodes=512",
    "CurveDiffusion": "",
    "CurveShortening": "",
    "ElasticFlow": "lam=0, preserve=()",
    "Constraint": "density, direction",
    "Flow.terms": "self, lagged, new, chi",
    "Flow.extra_velocity": "self, g",
    "Flow.constraints": "self, g",
    "Flow.energy": "self, g",
    "Flow.diagnostics": "self, g",
    "flows.F1": "a, b, c, b_lagged",
    "flows.F2": "a, b, c",
    "flows.F3": "a, b, lam",
    "flows.weighted_mass": "v, chi, g",
    "flows.stiffness": "v, chi",
    # `...` stands for a default whose effect the frozen programs hold.
    "evolve": "curve, flow, t_end=None, *, scheme=None, degree=..., save_at=None, stop=None, "
    "out=None, overwrite=False, callback=None, start='interpolated', max_steps=None",
    "BDF": "tol=1e-7, petsc_options=..., max_dt=None",
    "SemiImplicit": "dt, petsc_options=...",
    "ByChange": "change=0.02, times=()",
    "Steady": "tol=1e-6",
    "SelfContact": "",
    "Result.curve": "self, frame",
    "Result.to_pyvista": "self, frame=-1",
    "load": "folder",
    "resume": "folder, t_end=None, *, flow=None, stop=None, callback=None",
    "plot_snapshots": "result, path=None, *, times=None, nodes=False, renderer='pyvista'",
    "plot_overlay": "result, path=None, *, times=None, nodes=False",
    "plot_history": "result, path=None, *, names=None",
    "animate": "result, path, *, nodes=False, renderer='pyvista'",
    "show": "result, *, nodes=False",
    "convergence": "flow, exact, t_end=1, *, nodes=(24, 48, 96), degree=1, scheme=None, "
    "start='interpolated', lumped=False, gauss_points=None, callback=None",
    "Convergence.to_csv": "self",
    "Convergence.to_latex": "self",
    "sweep": "case, out, *, comm=None, plots=True, progress=None",
}
ANISOTROPY = "beta=0.05, folds=4, epsilon=0, rotation=0"
SIGNATURES_OF_THE_SECOND = {
    "Curve": "points, degree=1, *, closed=True",
    "read_curve": "path, *, columns=None, component=None, pixel_size=None, closed=True",
    "read_curves": "path, *, columns=None, pixel_size=None, closed=True",
    "shapes.film": "width=20, height=1, nodes=517",
    "shapes.rod": "width=1, height=0.2, waves=3, nodes=517",
    "AnisotropicDiffusion": ANISOTROPY,
    "AnisotropicShortening": ANISOTROPY,
    "AnisotropicDiffusion.gamma": "self, g",
    "AnisotropicDiffusion.mobility": "self, g",
    "AnisotropicDiffusion.wulff_shape": "self, area=1",
    "AnisotropicShortening.gamma": "self, g",
    "AnisotropicShortening.mobility": "self, g",
    "AnisotropicShortening.wulff_shape": "self, area=1",
    "field": "*, initial=None, conserved=True",
    "Flow.numpy_velocity": "self, t, points",
    "Geometry.d_ds": "self, f",
    "evolve": "curve, flow, t_end=None, *, mesh=None, ends=None, check=False, progress=False",
    "evolve_pieces": "curve, flow, t_end=None, *, out=None, overwrite=False, callback=None, "
    "progress=False",
    "BDF": "tol=1e-7, petsc_options=..., max_dt=None, order=None, max_move=None",
    "SemiImplicit": "dt, petsc_options=..., keep_factors=True",
    "Adaptive": "tol=1e-4, max_nodes=200_000",
    "Steady": "tol=1e-6, rigid=False",
    "SelfContact": "thickness=0",
    "Pinned": "",
    "Clamped": "tangent=None",
    "Sliding": "angle=90, direction=None",
    "EndSite": "point, tangent, is_first, curve, flow",
    "Pieces.curves_at": "self, t",
    "resume": "folder, t_end=None, *, ends=None, progress=False",
    "plot_snapshots": "result, path=None, *, colour=None",
    "plot_overlay": "result, path=None, *, wulff=None",
    "animate": "result, path, *, colour=None",
    "convergence": "flow, exact, t_end=1, *, fields=None, ends=None",
}
SIGNATURES_OF_THE_THIRD = {
    "GradientFlow.energy": "self, g",
    "GradientFlow.mobility": "self, g",
    "DiffusiveFlow.energy": "self, g",
    "DiffusiveFlow.mobility": "self, g",
    "SurfaceDiffusion": "",
    "MeanCurvatureFlow": "",
    "WillmoreFlow": "spontaneous=0, preserve=()",
    "Constraint": "density, direction=None",
    "Pinned": "*, at=None",
    "Clamped": "tangent=None, *, at=None",
    "Free": "force=None, mobility=None",
    "Sliding": "angle=90, direction=None, *, inside=None, on=None, mobility=None, tension=None",
    "Mirror": "angle=90, direction=None, *, inside=None",
    "OnAxis": "*, inside=None",
    "End.equations": "self, end",
    "EndEquations": "place=(), tangent=None, force=None",
    "EndState.gradient": "self, f",
    "Circle": "radius=1, centre=(0, 0), hollow=False",
    "SineWave": "amplitude=1, wavelength=6.283185307179586, phase=0",
    "shapes.spheroid": "radius=1, half_height=2, nodes=...",
    "shapes.capsule": "radius=1, length=20, nodes=...",
    "shapes.torus": "major=1, minor=0.5, nodes=...",
    "shapes.wire": "radius=1, length=6.283185307179586, amplitude=0.1, waves=0.5, nodes=...",
    "shapes.island": "radius=5, height=1, nodes=...",
    "read_curve": "path, *, background=None",
    "read_curves": "path, *, background=None",
    "evolve": "curve, flow, t_end=None, *, fields=None",
}
ALL_SIGNATURES = [
    *SIGNATURES.items(),
    *SIGNATURES_OF_THE_SECOND.items(),
    *SIGNATURES_OF_THE_THIRD.items(),
]

PICTURES = "--format pdf --animation none --renderer matplotlib --show-nodes --show --no-plots"
SHARED = f"--nodes 8 --degree 2 --scheme bdf --dt 1 --tol 1 --out d --overwrite {PICTURES}"
COMMANDS = [
    f"demo tube --list {SHARED}",
    "run circle --flow elastic --t-end 1 --lam 1 --preserve length area --stop steady self-contact "
    "--save-at 1 2 --max-steps 3 --start projected --keep-nodes --columns a,b --component 0 "
    f"--set flow.lam=1 {SHARED}",
    "run circle --frames 3 --scheme semi-implicit --format svg --animation mp4",
    f"resume d --t-end 1 --flow f.py:F {PICTURES}",
    f"plot d --times 1 2 {PICTURES}",
    "convergence elastic --nodes 8 16 --start projected --exact-norms --csv a --latex b --plot c",
    "convergence curve-diffusion --no-plots",
    "sweep case.toml --out d --dry-run --no-plots",
    "doctor",
    "plot d --colour c",
    "run circle --flow anisotropic-diffusion --stop steady-shape",
]
RUNS_OF_THE_SECOND = [
    "run film --ends sliding --angle 100 --adaptive 1e-2 --check",
    "run rod --ends pinned clamped --nodes 33 --pieces",
    "run circle --adaptive --pixel-size 1 --set curve.file=two.csv --component a",
    "run circle --flow anisotropic-shortening --beta 0.01 --folds 3 --epsilon 0 --rotation 1",
    "demo rod --nodes 33",
]

CASES = [
    """format_version = 1
    curve = { shape = "circle", radius = 2, delta = 0.1, nodes = 48 }
    flow = { name = "elastic", lam = 0.5, preserve = ["length"] }
    [run]
    t_end = 0.01
    degree = 1
    start = "projected"
    max_steps = 1000
    scheme = "bdf"
    tol = 1e-6
    max_dt = 0.005
    petsc_options = { ts_bdf_order = 2 }
    save_at = { change = 0.1, times = [0.005] }
    stop = ["self-contact", { name = "steady", tol = 1e-8 }]""",
    """curve = { file = "two.csv", columns = ["u", "v"], component = 1, keep_nodes = true }
    flow = { name = "curve-shortening" }
    run = { t_end = 0.01, scheme = "semi-implicit", dt = 0.005, save_at = 3 }""",
    """curve = { file = "two.csv", columns = "u,v", component = "a", nodes = 48 }
    flow = { name = "curve-diffusion" }
    run = { t_end = 0.01, dt = 0.005, save_at = [0.005], stop = "steady" }""",
    """curve = { file = "two.csv", columns = "u,v", component = 0, pixel_size = 2 }
    [run]
    t_end = 0.01
    adaptive = { tol = 1e-3, max_nodes = 50000 }
    check = true
    order = 3
    max_move = 0.1
    stop = [{ name = "self-contact", thickness = 0.1 }, { name = "steady", rigid = true }]""",
    """curve = { shape = "film", width = 4, nodes = 61 }
    [run]
    t_end = 0.001
    dt = 0.0005
    keep_factors = false
    pieces = true
    angle = 100
    ends = ["sliding", { name = "clamped", tangent = [0, -1] }]
    stop = ["steady-shape"]""",
]


@pytest.mark.parametrize(("name", "call"), ALL_SIGNATURES)
def test_a_released_call_is_still_understood(name, call):
    then = inspect.signature(eval(f"lambda {call}: None")).parameters
    now = inspect.signature(eval(name, {}, {n: getattr(fc, n) for n in fc.__all__})).parameters
    for place, old in enumerate(then.values()):
        new = now[old.name]
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert (new.kind, list(now).index(old.name)) == (old.kind, place)
        if old.default is ...:
            assert new.default is not new.empty
        elif old.default is not old.empty:
            assert new.default == old.default
    added = [new for new in now.values() if new.name not in then and new.kind != new.VAR_KEYWORD]
    assert all(new.default is not new.empty for new in added)


def test_released_attributes_are_still_there():
    geometries, states = [], []

    class Spy(fc.CurveDiffusion):
        def terms(self, lagged, new, chi):
            geometries.append(new)
            return super().terms(lagged, new, chi)

    result = fc.evolve(fc.shapes.circle(), Spy(), 0.01, callback=states.append)
    columns = "t length area dirichlet_energy bending_energy energy mesh_ratio max_curvature"
    for owner, names in [
        (result, "status message warnings t steps degree settings times points y final"),
        (result.final, "points nodes dimension degree length area"),
        (states[0], f"step points y curve diagnostics {columns}"),
        (geometries[0], "x y x_rho y_rho speed tangent curvature normal t rho dimension params"),
        (geometries[0], "x_centred x_t mesh"),
        (fc.Flow, "order invariants"),
        (fc.Convergence((8, 16), {"x_L2": np.ones(2)}), "nodes errors orders"),
        (fc.flows, "Flow Geometry Constraint CurveDiffusion CurveShortening ElasticFlow"),
    ]:
        assert [name for name in names.split() if not hasattr(owner, name)] == []
    assert list(result.diagnostics)[:8] == columns.split()
    assert isinstance(result, fc.Result) and isinstance(states[0], fc.State)
    assert isinstance(geometries[0], fc.Geometry)
    for status in ["finished", "steady", "event", "singular", "max_steps", "interrupted", "failed"]:
        assert fc.Status[status.upper()] == status
    assert issubclass(fc.InputError, ValueError) and issubclass(fc.SetupError, ImportError)
    assert issubclass(fc.AccuracyWarning, UserWarning)


def test_the_attributes_of_the_second_release_are_still_there():
    geometries, states = [], []

    class Spy(fc.CurveDiffusion):
        def terms(self, lagged, new, chi):
            geometries.append(lagged)
            return super().terms(lagged, new, chi)

    every = {"scheme": fc.BDF(), "degree": 3, "mesh": fc.Adaptive(1e-2), "ends": None}
    every |= {"check": False, "save_at": 2, "stop": None, "start": "interpolated", "max_steps": 999}
    whole = fc.evolve_pieces(fc.shapes.circle(), Spy(), 0.01, callback=states.append, **every)
    split = fc.load(ROOT / "tests/released/format_2/pieces").splits[0]
    for owner, names in [
        (whole, "final splits totals pieces status message warnings t steps"),
        (whole.pieces[0], "errors fields diagnostics parent span is_hole fate"),
        (whole.final[0], "closed name"),
        (split, "t place"),
        (states[0], "fields"),
        (geometries[0], "fields added_velocity"),
        (fc.flows, "AnisotropicDiffusion AnisotropicShortening field"),
    ]:
        assert [name for name in names.split() if not hasattr(owner, name)] == []
    assert isinstance(whole, fc.Pieces) and isinstance(whole.pieces[0], fc.Result)
    assert list(whole.totals) == ["t", "pieces", "length", "area", "energy"]
    assert fc.Status.MAX_NODES == "max_nodes" and isinstance(fc.Pinned(), fc.End)


@pytest.fixture
def two_circles():
    circle = fc.shapes.circle(nodes=32).points
    rows = [f"{name},{x},{y}" for name in "ab" for x, y in circle.tolist()]
    Path("two.csv").write_text("\n".join(["curve,u,v", *rows]))


@pytest.mark.parametrize("command", RUNS_OF_THE_SECOND)
def test_the_flags_of_the_second_release_still_run(cli, command, two_circles):
    status, _, errors = cli(f"{command} --no-plots" + " --t-end 1e-4" * command.startswith("run"))
    assert status == 0, errors


@pytest.mark.parametrize("command", COMMANDS)
def test_released_flags_are_still_understood(command):
    assert parser().parse_known_args(command.split())[1] == []


@pytest.mark.parametrize("case", CASES)
def test_released_case_keys_are_still_understood(cli, case, two_circles):
    Path("case.toml").write_text(case)
    status, _, errors = cli("run case.toml --no-plots")
    assert status == 0, errors


def test_released_environment_variables_are_still_read(cli, monkeypatch):
    """FEM_CURVES_CACHE and FEM_CURVES_ASSEMBLER are held by test_assembly.py."""
    monkeypatch.setenv("FEM_CURVES_OUT", "elsewhere")
    assert cli("run circle --t-end 0.01 --no-plots")[0] == 0
    assert fc.load("elsewhere/circle").t == 0.01


@pytest.mark.parametrize(
    "page",
    [pytest.param(k, id=k.stem, marks=[pytest.mark.slow] * (k.stem not in QUICK)) for k in PAGES],
)
@pytest.mark.filterwarnings("ignore:OpenGL")
def test_the_released_examples_print_what_they_printed(page, capsys, monkeypatch):
    """`?` stands for a number that rounding decides."""
    run_examples(page, monkeypatch)
    printed, released = capsys.readouterr().out, page.with_suffix(".txt").read_text()
    token = rf"\?|{NUMBER}"
    assert re.sub(NUMBER, " # ", printed).split() == re.sub(token, " # ", released).split()
    for then, now in zip(re.findall(token, released), re.findall(NUMBER, printed), strict=True):
        assert then == "?" or float(now) == pytest.approx(float(then), rel=1e-6)
