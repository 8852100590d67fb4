"""The paper's two convergence experiments, which `fem-curves convergence` reproduces.

They are named "curve-diffusion" and "elastic". In both, the exact solution is a circle with
unevenly spaced nodes, and the semi-implicit scheme takes steps of dt = h².
"""

from collections.abc import Sequence

import numpy as np
import ufl

from fem_curves.flows import CurveDiffusion, ElasticFlow
from fem_curves.flows.geometry import Expr
from fem_curves.runs.state import Callback
from fem_curves.stepping.semi_implicit import SemiImplicit
from fem_curves.studies.convergence import NORMS, Convergence, convergence

# The errors that the paper prints, for each number of nodes, in the order of `NORMS`.
_PRINTED = {
    "curve-diffusion": {
        32: (3.5628e-03, 7.2517e-01, 3.9471e-03, 3.8423e-01),
        64: (8.4301e-04, 3.6239e-01, 9.3626e-04, 1.9102e-01),
        128: (2.0763e-04, 1.8117e-01, 2.3080e-04, 9.5376e-02),
        256: (5.1709e-05, 9.0582e-02, 5.7493e-05, 4.7671e-02),
        512: (1.2915e-05, 4.5291e-02, 1.4360e-05, 2.3834e-02),
    },
    "elastic": {
        32: (3.5251e-03, 4.7691e-01, 4.5301e-03, 3.8484e-01),
        64: (8.3378e-04, 2.3843e-01, 1.0831e-03, 1.9109e-01),
        128: (2.0533e-04, 1.1921e-01, 2.6766e-04, 9.5385e-02),
        256: (5.1137e-05, 5.9606e-02, 6.6721e-05, 4.7672e-02),
        512: (1.2772e-05, 2.9803e-02, 1.6668e-05, 2.3834e-02),
    },
}


def _uneven_circle(rho: Expr) -> Expr:
    """The unit circle, with the non-uniform parameterisation of the paper's equation (6.4)."""
    g = 2 * ufl.pi * rho + 0.1 * ufl.sin(2 * ufl.pi * rho)
    return ufl.as_vector([ufl.cos(g), ufl.sin(g)])


def _moving_circle(rho: Expr, t: Expr) -> Expr:
    """The paper's solution (6.3) for forced curve diffusion: a circle that moves and grows."""
    return ufl.as_vector([t**2, t**2]) + (1 + t**3) * _uneven_circle(rho)


def _growing_circle(rho: Expr, t: Expr) -> Expr:
    """The paper's solution (6.6) for elastic flow: a circle with the radius (1 + 2t)^¼."""
    return (1 + 2 * t) ** 0.25 * _uneven_circle(rho)


_EXPERIMENTS = {
    "curve-diffusion": (CurveDiffusion(), _moving_circle),
    "elastic": (ElasticFlow(), _growing_circle),
}


def computed_table(
    name: str,
    nodes: Sequence[int],
    start: str = "interpolated",
    exact_norms: bool = False,
    callback: Callback | None = None,
) -> Convergence:
    """Run the experiment `name` on meshes with these numbers of `nodes`.

    The defaults reproduce the printed numbers: the initial curve is interpolated, and the norms use
    two Gauss points in each element. `exact_norms` gives the true norms instead.
    """
    return convergence(
        *_EXPERIMENTS[name],
        nodes=nodes,
        scheme=lambda h: SemiImplicit(dt=h**2),
        start=start,
        lumped=True,
        gauss_points=None if exact_norms else 2,
        callback=callback,
    )


def published_table(name: str, nodes: Sequence[int]) -> Convergence:
    """The paper's table for the experiment `name`, with only the rows whose J is in `nodes`."""
    rows = {count: _PRINTED[name][count] for count in nodes if count in _PRINTED[name]}
    columns = np.reshape(list(rows.values()), (-1, len(NORMS))).T
    return Convergence(tuple(rows), dict(zip(NORMS, columns, strict=True)))
