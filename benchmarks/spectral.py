"""Baseline 3: plane curve diffusion in tangent angle and length, by Fourier series and ETDRK4.

The angle is α + φ(α), with α in [0, 2π) proportional to arclength, and σ is length / 2π.
In the time τ with dt = σ⁴ dτ, the stiff part of φ_τ is −k⁴ φ with constant coefficients.
The curve's position is not followed: the benchmark's curves stay centred by symmetry.
"""

import numpy as np
from numpy.fft import irfft, rfft

from fem_curves.geometry.mesh import Array

_CONTOUR = np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)


def from_points(points: Array) -> Array:
    """The modes of φ, and then σ and t, of a simple anticlockwise polygon with equal edges."""
    edges = np.diff(points @ [1, 1j], append=points[0] @ [1, 1j])
    alpha = 2 * np.pi * np.arange(len(edges)) / len(edges)
    modes = rfft(np.unwrap(np.angle(edges)) - alpha, norm="forward")
    return np.append(modes, [np.abs(edges).sum() / (2 * np.pi), 0.0])


def to_points(state: Array, count: int) -> Array:
    alpha = 2 * np.pi * np.arange(count) / count
    tangent = np.fft.fft(np.exp(1j * (alpha + irfft(state[:-2], count, norm="forward"))))
    k = np.fft.fftfreq(count, 1 / count)
    z = state[-2].real * np.fft.ifft(np.append(0, tangent[1:] / (1j * k[1:])))
    return np.column_stack((z.real, z.imag))


def evolve(first: Array, t_end: float, nodes: int, steps: int, halvings: int) -> Array:
    """Steps of about t_end / `steps`, reached by `halvings` doublings for rough initial data."""
    state = np.append(first[: nodes // 2 + 1], first[-2:])
    system = _System(nodes)
    longest = t_end / steps / state[-2].real ** 4
    for level in range(halvings, -1, -1):
        weights, taken = system.weights(longest / 2**level), 0
        while level == 0 or taken < max(4, steps // 16):
            if state[-1].real + longest / 2**level * state[-2].real ** 4 >= t_end:
                break
            state, taken = system.step(state, weights), taken + 1
    for _ in range(2):  # The second mends what the change of σ made the first one miss.
        if (left := t_end - state[-1].real) > 0:
            state = system.step(state, system.weights(left / state[-2].real ** 4))
    return state


class _System:
    def __init__(self, nodes: int) -> None:
        self._nodes, k = nodes, np.arange(nodes // 2 + 1.0)
        k_odd = np.append(k[:-1], 0)
        self._linear = np.append(-(k**4), [0, 0])
        self._first_and_third = np.array([1j * k_odd, 1j * k_odd**3])
        self._integral = np.append(0, 1 / (1j * k[1:]))

    def weights(self, h: float) -> tuple[Array, ...]:
        """Cox and Matthews' coefficients, by Kassam and Trefethen's contour mean."""
        z = h * self._linear[:, None] + _CONTOUR
        e = np.exp(z)
        phis = (
            (np.exp(z / 2) - 1) / z,
            (e * (4 - 3 * z + z * z) - 4 - z) / z**3,
            2 * (e * (z - 2) + 2 + z) / z**3,
            (e * (4 - z) - 4 - 3 * z - z * z) / z**3,
        )
        return np.exp(h * self._linear / 2), *(h * phi.mean(axis=1).real for phi in phis)

    def step(self, u: Array, weights: tuple[Array, ...]) -> Array:
        half, q, f1, f2, f3 = weights
        n_u = self._nonlinear(u)
        n_a = self._nonlinear(a := half * u + q * n_u)
        n_b = self._nonlinear(half * u + q * n_a)
        n_c = self._nonlinear(half * a + q * (2 * n_b - n_u))
        return half * half * u + f1 * n_u + f2 * (n_a + n_b) + f3 * n_c

    def _nonlinear(self, u: Array) -> Array:
        turning, speed = irfft(self._first_and_third * u[:-2], self._nodes, norm="forward")
        turning += 1
        stretching = rfft(turning * speed, norm="forward")
        sliding = irfft(stretching * self._integral, self._nodes, norm="forward")
        rates = np.empty_like(u)
        rates[:-2] = rfft(sliding * turning, norm="forward")
        rates[-2:] = -stretching[0] * u[-2], u[-2] ** 4
        return rates
