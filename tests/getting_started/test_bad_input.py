import sys

import numpy as np
import pytest
from helpers import process

import fem_curves as fc

CURVE, FLOW = fc.shapes.circle(nodes=32), fc.CurveDiffusion()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"t_end": 0}, "t_end must be positive"),
        ({"t_end": np.nan}, "t_end must be a finite number"),
        ({"t_end": None}, "Give an end time"),
        ({"curve": CURVE.points}, r"Use fc.Curve\(points\)"),
        ({"flow": fc.CurveDiffusion}, "Expected a flow"),
        ({"flow": fc.Flow()}, "no law of motion"),
        ({"scheme": "bdf"}, "scheme must be"),
        ({"degree": 3, "mesh": fc.Fixed()}, "Use 33 nodes"),
        ({"degree": 5}, "from 1 to 4"),
        ({"save_at": [2.0]}, "within 0 and t_end"),
        ({"save_at": 0.5}, "list of times"),
        ({"save_at": 10**9}, "100,000"),
        ({"save_at": 90_000, "curve": fc.shapes.circle(nodes=10_000)}, "Save fewer frames"),
        ({"stop": [fc.Steady]}, r"fc.Steady\(\)"),
        ({"stop": [lambda state: None]}, "must return True or False"),
        ({"stop": fc.SelfContact(), "curve": fc.shapes.rings()}, "plane curves.*thickness"),
        ({"start": "projection"}, "Did you mean 'projected'"),
    ],
)
def test_bad_arguments_name_their_cause(changes, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.evolve(**{"curve": CURVE, "flow": FLOW, "t_end": 1.0} | changes)


@pytest.mark.parametrize(
    "make",
    [
        lambda: fc.SemiImplicit(0),
        lambda: fc.SemiImplicit("0.1"),
        lambda: fc.BDF(1e-20),
        lambda: fc.ElasticFlow(np.inf),
        lambda: fc.ElasticFlow(preserve=("volume",)),
        lambda: fc.shapes.tube(width=1, height=2),
        lambda: fc.shapes.circle(nodes=2),
    ],
)
def test_bad_settings_are_refused_at_once(make):
    with pytest.raises(fc.InputError):
        make()


@pytest.mark.parametrize(
    ("sabotage", "mend"),
    [
        ("sys.modules['dolfinx'] = None", "make setup"),
        (
            "from mpi4py import MPI; from petsc4py import PETSc; PETSc.ScalarType = complex",
            "dolfinx-real-mode",
        ),
    ],
)
def test_an_unfit_installation_says_what_to_do(sabotage, mend):
    script = f"""import sys; {sabotage}
import fem_curves as fc
from fem_curves.apps.main import main
print(fc.shapes.rectangle().area)
sys.exit(main(["demo", "tube"]))"""
    done = process([sys.executable, "-c", script])
    assert (done.returncode, float(done.stdout.split()[0])) == (2, pytest.approx(2))
    assert mend in done.stderr and "Traceback" not in done.stderr
