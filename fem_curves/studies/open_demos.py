"""Two demos with open curves, which `fem-curves demo` runs. They are not from the paper.

Each curve comes to rest in a shape that is known exactly, and is compared with that shape.
"""

import numpy as np

from fem_curves.runs.result import Result
from fem_curves.studies.experiments import Experiment


def _height_of_the_arc(result: Result) -> str:
    """Compare the film's final height with that of the circular arc with its initial area.

    An arc with the contact angle θ and the radius R encloses the area R² (θ − sin θ cos θ), and has
    the height R (1 − cos θ).
    """
    angle = np.radians(result.settings["run"]["ends"][0].get("angle", np.nan))
    area = result.diagnostics["area"]
    exact = np.sqrt(area[0] / (angle - np.sin(angle) * np.cos(angle))) * (1 - np.cos(angle))
    return f"height {result.final.resampled(2001).points[:, 1].max():.4f}, against {exact:.4f}"


def _energy_of_the_elastica(result: Result) -> str:
    """Compare the rod's final bending energy with that of Euler's pinned elastica.

    With the complete elliptic integrals K(m) and E(m), an elastica of length L has its ends the
    distance L (2E/K − 1) apart, which determines m. Its energy ½∫κ² ds is 8K (E − (1 − m) K) / L.
    """
    from scipy.optimize import brentq
    from scipy.special import ellipe, ellipk

    length, span = result.final.length, np.linalg.norm(np.subtract(*result.final.points[[0, -1]]))
    m = brentq(lambda m: 2 * ellipe(m) / ellipk(m) - 1 - span / length, 0, 0.9)
    exact = 8 * ellipk(m) * (ellipe(m) - (1 - m) * ellipk(m)) / length
    return f"bending energy {result.diagnostics['bending_energy'][-1]:.4f}, against {exact:.4f}"


OPEN_DEMOS = {
    "film": Experiment(
        "A 20 × 1 film dewets, at a contact angle of 135°",
        {"shape": "film"},
        {"name": "curve-diffusion"},
        (0, 1, 5, 20, 50, 400),
        {"rests as a circular arc": _height_of_the_arc},
        dt=1e-3,
        run={"ends": "sliding", "angle": 135},
    ),
    "rod": Experiment(
        "A pinned rod of fixed length buckles",
        {"shape": "rod"},
        {"name": "elastic", "preserve": ["length"]},
        (0, 1e-4, 5e-4, 1.5e-3, 3e-3, 0.05),
        {"rests as Euler's elastica": _energy_of_the_elastica},
        dt=1e-6,
        run={"ends": "pinned"},
    ),
}
