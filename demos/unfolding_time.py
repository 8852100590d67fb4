"""How long the lifted hypocycloid takes to unfold, against its lift δ.

Run it alone, or as: mpiexec -n 2 python unfolding_time.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

import fem_curves as fc

out = Path("unfolding")
case = {
    "curve": {"shape": "hypocycloid", "nodes": 256},
    "flow": {"name": "elastic", "lam": 0.025},
    "run": {"t_end": 50_000},
    "sweep": {"curve.delta": {"log": [1e-8, 0.1, 8]}},
}
rows = fc.sweep(case, out)  # Every rank calls this.


def unfolding_time(row):
    """When the energy passes 4, between a five-fold circle's 7.02 and a single one's 1.40."""
    history = fc.load(out / row["folder"]).diagnostics
    return np.interp(-4, -history["energy"], history["t"])


if MPI.COMM_WORLD.rank == 0:
    deltas, times = [row["curve.delta"] for row in rows], [unfolding_time(row) for row in rows]
    for delta, time in zip(deltas, times, strict=True):
        print(f"δ = {delta:.0e}: unfolds at t = {time:.0f}")
    # The lift grows exponentially, so each decade of δ costs the same time.
    print(f"Growth rate: {-1 / np.polyfit(np.log(deltas), times, 1)[0]:.3g}")

    plt.semilogx(deltas, times, "o-")
    plt.gca().set(xlabel="lift δ", ylabel="time to unfold")
    plt.savefig(out / "unfolding_time.png", dpi=150, bbox_inches="tight")
