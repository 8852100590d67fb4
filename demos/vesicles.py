"""The energies of prolate and oblate vesicles, against their reduced volume.

Run it alone, or as: mpiexec -n 2 python vesicles.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI
from scipy.interpolate import CubicSpline

import fem_curves as fc

out = Path("vesicles")
# Each spheroid keeps its own reduced volume as it comes to rest.
heights = {"oblate": [0.24, 0.28, 0.33, 0.45, 0.7], "prolate": [8, 6.5, 5, 3, 1.5]}
case = {
    "curve": {"shape": "spheroid"},
    "flow": {"name": "willmore", "preserve": ["area", "volume"]},
    "run": {"adaptive": True, "stop": ["steady"], "save_at": []},
    "sweep": {"curve.half_height": heights["oblate"] + heights["prolate"]},
}
rows = fc.sweep(case, out)  # Every rank calls this.

if MPI.COMM_WORLD.rank == 0:
    branches = {}
    for name, own in heights.items():
        found = [row for row in rows if row["curve.half_height"] in own]
        reduced = [6 * np.sqrt(np.pi) * row["volume"] / row["surface_area"] ** 1.5 for row in found]
        energies = [row["energy"] / (4 * np.pi) for row in found]
        branches[name] = CubicSpline(reduced, energies)
        v = np.linspace(reduced[0], reduced[-1], 100)
        (line,) = plt.plot(v, branches[name](v), label=name)
        plt.plot(reduced, energies, "o", color=line.get_color())

    v = np.linspace(0.6, 0.75, 1501)
    crossing = v[np.abs(branches["prolate"](v) - branches["oblate"](v)).argmin()]
    print(f"The two branches have equal energies at the reduced volume {crossing:.3f}")
    plt.axvline(crossing, color="0.7", linestyle=":")
    plt.gca().set(xlabel="reduced volume", ylabel="energy / 4π")
    plt.legend()
    plt.savefig(out / "energies.png", dpi=150, bbox_inches="tight")
