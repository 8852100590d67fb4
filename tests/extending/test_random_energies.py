"""The flows of seeded random energies, against the same energies in NumPy."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from helpers import random_curve

import fem_curves as fc

NODES, DT = 192, 1e-5


def density(m, k, x, tau, kappa):
    """`m` is UFL or NumPy, and `k` holds nine numbers from −1 to 1."""
    bend = sum(kappa[i] ** 2 for i in range(len(x)))
    weight = 1 + 0.3 * m.sin(k[0] * x[0] + k[1] * x[len(x) - 1] + k[2])
    gamma = m.sqrt(1 + (k[3] * tau[0] + k[4] * tau[1]) ** 2) + 0.2 * k[5] * tau[0] ** 3
    rigidity = 0.1 * (1.5 + k[6] * tau[1] * m.cos(x[0]))
    return weight * gamma + rigidity * bend + 0.01 * (1 + k[7]) * bend**2 + 0.1 * k[8] * kappa[0]


@dataclass(frozen=True)
class Random:
    k: tuple = (0.0,) * 9

    def energy(self, g):
        return density(ufl, g.params.k, g.x, g.tangent, g.curvature)

    def mobility(self, g):
        return 1 + 0.5 * g.tangent[0] ** 2


@dataclass(frozen=True)
class Descent(Random, fc.GradientFlow):
    pass


@dataclass(frozen=True)
class Diffusion(Random, fc.DiffusiveFlow):
    pass


def d_rho(values):
    """By Fourier series. The elements' ends are the most exact of the nodes."""
    k = 2j * np.pi * np.fft.rfftfreq(values.shape[-1], 1 / values.shape[-1])
    return np.fft.irfft(k * np.fft.rfft(values))


def measured(k, points):
    x = points[::3].T
    speed = np.linalg.norm(d_rho(x), axis=0)
    tau = d_rho(x) / speed
    energy = np.mean(density(np, k, x, tau, d_rho(tau) / speed) * speed)
    return SimpleNamespace(x=x, speed=speed, tau=tau, energy=energy, m=1 + 0.5 * tau[0] ** 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("kind", "dimension"),
    [(Descent, 2), (Diffusion, 2), pytest.param(Descent, 3, marks=pytest.mark.slow)],
)
def test_the_flow_is_the_gradient_of_the_energy(kind, dimension, seed):
    k = tuple(np.random.default_rng(seed).uniform(-1, 1, 9))
    curve, times = random_curve(seed, dimension, NODES), 0.02 + DT * np.arange(-1, 2)
    result = fc.evolve(curve, kind(k), 0.1, degree=3, scheme=fc.BDF(1e-10), save_at=times)
    assert result.status == "finished" and np.diff(result.diagnostics["energy"]).max() < 1e-9

    before, now, after = (measured(k, points) for points in result.points[1:4])
    if kind is Descent:
        velocity = (after.x - before.x) / (2 * DT)
        velocity -= (velocity * now.tau).sum(axis=0) * now.tau
        gradient, power = -velocity / now.m, (velocity**2).sum(axis=0) / now.m
    else:
        mu, normal = result.fields["mu"][2][::3], np.array([now.tau[1], -now.tau[0]])
        gradient, power = mu * normal, now.m * (d_rho(mu) / now.speed) ** 2
    fall = (before.energy - after.energy) / (2 * DT)
    assert fall == pytest.approx(np.mean(power * now.speed), rel=1e-3)

    push = random_curve(seed + 10, dimension, NODES).points[:, ::-1] + 0.3
    ahead, behind = (measured(k, result.points[2] + h * push).energy for h in (1e-5, -1e-5))
    work = np.mean((gradient * push[::3].T).sum(axis=0) * now.speed)
    assert work == pytest.approx((ahead - behind) / 2e-5, abs=2e-4)
