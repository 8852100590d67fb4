"""Two demos with surfaces of revolution, which `fem-curves demo` runs. They are not in the paper.

The evolving curve is the surface's profile. Its second coordinate is the height along the axis.
"""

import numpy as np

from fem_curves.runs.any_run import Run
from fem_curves.studies.experiments import Experiment


def _volume_change(run: Run) -> str:
    volume = run.history["volume"]
    return f"volume {100 * (volume[-1] / volume[0] - 1):+.2g}%"


def _drops(run: Run) -> str:
    """Report the final number of drops, and the time of the first pinch-off."""
    times = [incident.t for incident in run.incidents()]
    count = len(run.strands_near(run.t)[1])
    return f"{count} in the end" + (
        f", and the first neck at t = {min(times):.4g}" if times else ""
    )


def _reduced_volume(run: Run) -> str:
    """Report the first and last reduced volume, 6√π V / A^(3/2), which is 1 for a sphere."""
    area, volume = (run.history[name][[0, -1]] for name in ("surface_area", "volume"))
    return "reduced volume {:.6f} to {:.6f}".format(*(6 * np.sqrt(np.pi) * volume / area**1.5))


def _dimple(run: Run) -> str:
    """Report the final thickness on the axis, and the greatest thickness."""
    heights = run.first.final.points[:, 1]
    return f"{heights[-1] - heights[0]:.3f} thick in the middle, and {np.ptp(heights):.3f} at most"


SURFACE_DEMOS = {
    "wire": Experiment(
        "A wire of radius 1 and length 30 breaks into drops by surface diffusion",
        {"shape": "capsule", "length": 30},
        {"name": "surface-diffusion"},
        (0, 2, 5, 6.1, 8, 20),
        {"breaks into drops": _drops, "keeps its volume": _volume_change},
        dt=1e-3,
        run={"pieces": True},
    ),
    "red-cell": Experiment(
        "A flat spheroid bends into a red blood cell, with its area and volume held",
        {"shape": "spheroid", "radius": 3.9, "half_height": 1.15},
        {"name": "willmore", "preserve": ["area", "volume"]},
        (0, 0.05, 0.5, 40),
        {"keeps its reduced volume": _reduced_volume, "rests biconcave": _dimple},
        dt=2e-3,
    ),
}
