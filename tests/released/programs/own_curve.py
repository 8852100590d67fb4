"""A curve of your own, in R⁴, with cubic elements and an event."""

import numpy as np

import fem_curves as fc


def on_a_torus(rho):
    u = 2 * np.pi * rho
    return np.column_stack([np.cos(2 * u), np.sin(2 * u), np.cos(3 * u), np.sin(3 * u) / 2])


def half_as_long(state):
    """The run ends where this changes sign."""
    return state.length - curve.length / 2


curve = fc.Curve.from_function(on_a_torus, nodes=192)
result = fc.evolve(curve, fc.CurveDiffusion(), degree=3, stop=[half_as_long])
print(result)

fc.plot_snapshots(result, "own_curve.png")  # Projected on its three principal axes.
