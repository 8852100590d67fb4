"""The paper's scheme beside two classical ones, for curve diffusion, in one MPI sweep.

    mpiexec -n 2 python demos/three_schemes.py

A scheme is a flow whose terms say which factors are old and which are new. The two below have the
curvature as a field, and leave the tangential motion to the discretisation.
"""

from dataclasses import dataclass

import numpy as np
import ufl
from matplotlib.figure import Figure
from mpi4py import MPI
from ufl import dot

import fem_curves as fc
from fem_curves.flows import lumped


@dataclass(frozen=True)
class BGN(fc.Flow):
    """The linear scheme of Barrett, Garcke and Nürnberg, with mass lumping."""

    def _normal(self, lagged, new):
        """The normal, times the |x_ρ| that turns dρ into ds."""
        return ufl.perp(lagged.x_rho)

    def terms(self, lagged, new, chi):
        """The definition of the curvature: κ ν = x_ss."""
        return {
            "curvature": lumped(new.fields.kappa * dot(self._normal(lagged, new), chi), lagged),
            "stiffness": dot(new.x_rho, chi.dx(0)) / lagged.speed,
        }

    @fc.field(lumped=True)
    def kappa(self, lagged, new, phi):
        """The law of motion, x_t · ν = −κ_ss, per unit arclength."""
        speed = dot(new.x_t, self._normal(lagged, new)) / lagged.speed
        return speed * phi - lagged.d_ds(new.fields.kappa) * lagged.d_ds(phi)


@dataclass(frozen=True)
class BaoZhao(BGN):
    """Bao and Zhao average the old and the new normal, which keeps the area exactly."""

    def _normal(self, lagged, new):
        return ufl.perp(lagged.x_rho + new.x_rho) / 2


FLOWS = {
    "Deckelnick-Nürnberg": "curve-diffusion",
    "BGN": f"{__file__}:BGN",
    "Bao-Zhao": f"{__file__}:BaoZhao",
}
STEPS = [8e-3, 4e-3, 2e-3, 1e-3, 5e-4]
NODES, T_END = 512, 0.4


def distance(curve, reference):
    """The largest distance from a node of `curve` to the star-shaped `reference`, along a ray."""
    z, exact = (each.points @ [1, 1j] for each in (curve, reference))
    radii = np.interp(np.angle(z), np.angle(exact), np.abs(exact), period=2 * np.pi)
    return np.abs(np.abs(z) - radii).max()


def plot(rows):
    """Draw the error, the loss of area and the mesh ratio of each scheme against the step."""
    ellipse = fc.shapes.ellipse(nodes=NODES)
    reference = fc.evolve(ellipse, fc.CurveDiffusion(), T_END, mesh=fc.Adaptive(1e-7))
    reference = reference.final.resampled(20_000)
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    panels = figure.subplots(1, 3)
    for label, flow in FLOWS.items():
        own = [row for row in rows if row["flow.name"] == flow]
        errors = [distance(fc.load(f"three_schemes/{k['folder']}").final, reference) for k in own]
        losses = [max(abs(row["area"] / ellipse.area - 1), 1e-16) for row in own]
        ratios = [row["mesh_ratio"] for row in own]
        for panel, values in zip(panels, (errors, losses, ratios), strict=True):
            panel.plot(STEPS, values, "o-", label=label)
        print(f"{label}: error {errors[-1]:.1e}, area {losses[-1]:.0e}, ratio {ratios[-1]:.2f}")
    for panel, title in zip(
        panels, ("Error", "Relative change of area", "Mesh ratio"), strict=True
    ):
        scale = "linear" if title == "Mesh ratio" else "log"
        panel.set(title=title, xlabel="Time step", xscale="log", yscale=scale)
        panel.set_xticks(STEPS, map(str, STEPS))
        panel.set_xticks([], minor=True)
    panels[0].legend()
    figure.savefig("three_schemes.png")


if __name__ == "__main__":
    case = {
        "curve": {"shape": "ellipse", "nodes": NODES},
        # Bao and Zhao's terms are not linear in the new state, so each step uses Newton's method.
        "run": {"t_end": T_END, "scheme": "implicit"},
        "sweep": {"flow.name": list(FLOWS.values()), "run.dt": STEPS},
    }
    rows = fc.sweep(case, "three_schemes", plots=False)
    if MPI.COMM_WORLD.rank == 0:
        plot(rows)
