"""What the monitors have measured over a whole run, and share with each other.

The values are saved with each checkpoint, under these names, so that a resumed run goes on from
them. A monitor keeps anything else that it needs to itself, and starts it afresh on resuming.
"""

import math
from dataclasses import dataclass


@dataclass
class Observations:
    """Running extremes and sums. Each is written by one kind of monitor, and read by any."""

    #: The least value so far of (largest curvature) × length / 2π, which is 1 for a circle.
    least_sharpness: float = math.inf
    #: The largest value so far of length / 2π, in the solver's units.
    largest_radius: float = 0.0
    #: The largest factor by which the sharpness has grown in one fixed step that was too long.
    worst_jump: float = 1.0
    #: The time from which the mesh resolves the corners of the initial curve.
    resolved_from: float = math.inf
    #: On a fixed mesh, the estimated error of the area that the curve has swept.
    area_error: float = 0.0
    #: On a fixed mesh, the estimated time by which the computed curve leads or lags the true one.
    time_error: float = 0.0
