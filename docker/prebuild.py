"""Compiles what the demos and the built-in flows need, into $FEM_CURVES_CACHE."""

import contextlib
import itertools
import os
import runpy
import tempfile
import warnings
from pathlib import Path

import fem_curves as fc
from fem_curves.apps.demos import EXPERIMENTS, NETWORK_DEMOS, OPEN_DEMOS, SURFACE_DEMOS
from fem_curves.compiler import targets
from fem_curves.storage.case import Case

DEMOS = Path(__file__).absolute().parent.parent / "demos"
DT = 1e-9
METHODS = ({"mesh": fc.Fixed()}, {"scheme": fc.SemiImplicit(DT)}, {"mesh": fc.Adaptive()})

if "x86-64-v3" in targets():  # The code is run as it is built.
    os.environ["CFLAGS"] = f"{os.environ.get('CFLAGS', '')} -march=x86-64-v3"
warnings.simplefilter("ignore", fc.AccuracyWarning)
plane, space = fc.shapes.ellipse(), fc.shapes.torus_knot()
flows = (fc.CurveDiffusion(), fc.ElasticFlow(), fc.CurveShortening())
runs = [(curve, flow, None) for curve in (plane, space) for flow in flows]
runs += [(plane, flow, None) for flow in (fc.AnisotropicDiffusion(), fc.AnisotropicShortening())]
runs.append((fc.shapes.spheroid(), fc.MeanCurvatureFlow(), None))
for demo in (EXPERIMENTS | OPEN_DEMOS | SURFACE_DEMOS).values():
    case = Case.from_tables(demo.tables(paper_scheme=False))
    plan, _ = case.changed({"run.pieces": False}).plan()
    runs.append((plan.model.initial, plan.model.flow, plan.model.ends or None))
for (curve, flow, ends), method in itertools.product(runs, METHODS):
    fc.evolve(curve, flow, DT, ends=ends, max_steps=1, **method)

for demo in NETWORK_DEMOS.values():
    plan, _ = Case.from_tables(demo.tables(paper_scheme=False)).plan()
    for method in (*METHODS, {"scheme": plan.scheme, "degree": plan.degree}):
        fc.evolve_network(
            plan.model.initial, plan.model.flow, DT, walls=plan.model.walls, max_steps=1, **method
        )

with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    for script in sorted(DEMOS.glob("*.py")):
        runpy.run_path(str(script), run_name="__main__")
