"""Measures the time scales of a user's terms and fields, from their Fourier symbol.

The solver's unit of time, and many limits on its steps, depend on how fast the flow is. That is
known for the paper's flows, and is sampled from the energy for a flow that has one. For terms and
fields that a user has written, it is found here from the rates at which small waves decay.
"""

import math
from dataclasses import replace

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms
from fem_curves.fem.fourier_symbol import Forms, FourierSymbol
from fem_curves.fem.problem import Problem
from fem_curves.flows.properties import FlowProperties

# In units of 2π / length: a long wave, a medium one, and two short ones. The last two differ by a
# factor of 2, so that the ratio of their rates is 2^order.
_WAVENUMBERS = np.array([1.3, 64, 512, 1024])
# A second-order term counts if, on the long wave, it is this many times as fast as the leading one.
_DOMINANT = 16
# A field whose rate is below this fraction of the curve's cannot be told from rounding errors.
_NEGLIGIBLE_RATE = 1e-12


def measured_properties(problem: Problem, forms: Forms, degree: int) -> FlowProperties:
    """The properties of `problem`, with `speeds`, `mobility`, `drag` and `slowest` measured.

    For a flow from an energy only `slowest`, the time scale of its slowest field, is measured.
    """
    properties, mesh, units = problem.properties, problem.mesh, problem.units
    assert properties.samples
    symbol = FourierSymbol(
        problem, forms, degree, properties.samples, np.arange(8, 256, 16), bent=True
    )
    radius = properties.samples.radius
    k, d = _WAVENUMBERS / symbol.radius, mesh.dimension
    rates = symbol.rates(k) / units.time
    if not properties.sampler:
        x = rates[..., :d, :d]
        # The root mean square of the eigenvalues, which the arcs' curvature hardly changes.
        sizes = np.sqrt(np.abs((x * x.swapaxes(-1, -2)).sum(axis=(-1, -2))) / d).mean(axis=0)
        speeds = _speeds_by_order(sizes, k / units.length)
        if not speeds:  # Nothing smooths the curve, which is only carried along.
            rate = max(sizes[0], _mean_speed(problem, forms, degree, symbol.drag()) / radius)
            speeds = (
                {properties.order: rate * radius**properties.order} if rate else properties.speeds
            )
        speeds = {order: _rounded(speed) for order, speed in speeds.items()}
        mobility = speeds.get(properties.order, 1.0) / (properties.rigidity or 1.0)
        drag = _rounded(symbol.drag()) if 0 < symbol.drag() < math.inf else 1.0
        properties = replace(properties, speeds=speeds, mobility=mobility, drag=drag)
    curve_rate = sum(speed / radius**order for order, speed in properties.speeds.items())
    field_rates = np.abs(rates[:, 0].diagonal(axis1=1, axis2=2)[:, d:]).mean(axis=0)
    least = field_rates[field_rates > _NEGLIGIBLE_RATE * curve_rate].min(initial=math.inf)
    return replace(properties, slowest=_rounded(1 / least))


def _speeds_by_order(rates: Array, k: Array) -> dict[int, float]:
    """Fit `FlowProperties.speeds` to the decay `rates` at the four wavenumbers `k`.

    The result has the leading order, and order 2 as well if that dominates long waves. It is empty
    if the equations have no term of order 2 or more.
    """
    if not rates.min() > 0 or (order := round(math.log2(rates[3] / rates[2]))) < 2:
        return {}
    highest = rates[3] / k[3] ** order
    second = (rates[1] - highest * k[1] ** order) / k[1] ** 2
    counts = order > 2 and second > _DOMINANT * highest * k[0] ** (order - 2)
    return {order: highest} | ({2: second} if counts else {})


def _mean_speed(problem: Problem, forms: Forms, degree: int, drag: float) -> float:
    """Estimate the initial curve's mean speed, in the user's units, from a coarse residual."""
    samples, units = problem.properties.samples, problem.units
    assert samples
    mesh = replace(problem.mesh, cell_ends=np.linspace(0, 1, 17), degree=degree)
    nodes = np.rint(mesh.rho * (len(samples.x) - 1)).astype(int)
    near, problem = samples.some(nodes), problem.on(mesh)
    at = problem.at(0.0, units.unknowns(mesh, near.x, fields=near.fields), moving=True)
    forms(problem)["residual"].add_vector(at, (residual := mesh.rows()).ravel())
    mass = drag * (2 * np.pi * samples.radius / units.length) ** 2
    speed = float(norms(mesh.x(residual)).sum()) / mass if mass else 0.0
    return speed * units.length / units.time if math.isfinite(speed) else 0.0


def _rounded(value: float) -> float:
    """Round to two digits, so that the paper's terms are measured to have exactly the speed 1."""
    return float(f"{value:.2g}")
