"""The paper's scheme beside two classical ones, for curve diffusion, in one MPI sweep.

    mpiexec -n 2 python demos/three_schemes.py

A scheme is a flow whose terms say which factors are old and which are new. The two below have the
curvature as a field, and leave the tangential motion to the discretisation.
"""

from dataclasses import dataclass

import ufl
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
