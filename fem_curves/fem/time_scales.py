"""The scales of time that only a flow's equations can tell: of its own terms, and of its fields."""

import math
from dataclasses import replace

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.curves.measures import norms
from fem_curves.fem.fourier_symbol import Forms, FourierSymbol
from fem_curves.fem.problem import Problem
from fem_curves.flows.properties import FlowProperties

# In units of 2π / length: the longest wave, one in between, and two that show the highest order.
_WAVENUMBERS = np.array([1.3, 64, 512, 1024])
# A term of second order counts if it is this much faster on the longest wave than the highest.
_DOMINANT = 16
# A field that is this much slower than the curve cannot be told from rounding.
_STILL = 1e-12


def measured(problem: Problem, forms: Forms, degree: int) -> FlowProperties:
    """The character of `problem`, with its `speeds`, `drag` and `slowest` as they really are."""
    properties, mesh, units = problem.properties, problem.mesh, problem.units
    assert properties.samples
    waves = FourierSymbol(
        problem, forms, degree, properties.samples, np.arange(8, 256, 16), bent=True
    )
    radius = properties.samples.radius
    k, d = _WAVENUMBERS / waves.radius, mesh.dimension
    rates = waves.rates(k) / units.time
    if not properties.sampler:
        x = rates[..., :d, :d]
        # The root mean square of the eigenvalues, which the arcs' curvature hardly changes.
        sizes = np.sqrt(np.abs((x * x.swapaxes(-1, -2)).sum(axis=(-1, -2))) / d).mean(axis=0)
        speeds = _by_order(sizes, k / units.length)
        if not speeds:  # Nothing smooths the curve, which is only carried along.
            rate = max(sizes[0], _velocity(problem, forms, degree, waves.drag()) / radius)
            speeds = (
                {properties.order: rate * radius**properties.order} if rate else properties.speeds
            )
        speeds = {order: _rounded(speed) for order, speed in speeds.items()}
        mobility = speeds.get(properties.order, 1.0)
        drag = _rounded(waves.drag()) or 1.0
        properties = replace(properties, speeds=speeds, mobility=mobility, drag=drag)
    own = sum(speed / radius**order for order, speed in properties.speeds.items())
    of_fields = np.abs(rates[:, 0].diagonal(axis1=1, axis2=2)[:, d:]).mean(axis=0)
    least = of_fields[of_fields > _STILL * own].min(initial=math.inf)
    return replace(properties, slowest=_rounded(1 / least))


def _by_order(rates: Array, k: Array) -> dict[int, float]:
    """`FlowProperties.speeds`, from the rates at `_WAVENUMBERS`."""
    if not rates.min() > 0 or (order := round(math.log2(rates[3] / rates[2]))) < 2:
        return {}
    highest = rates[3] / k[3] ** order
    second = (rates[1] - highest * k[1] ** order) / k[1] ** 2
    counts = order > 2 and second > _DOMINANT * highest * k[0] ** (order - 2)
    return {order: highest} | ({2: second} if counts else {})


def _velocity(problem: Problem, forms: Forms, degree: int, drag: float) -> float:
    """About the mean speed of the first curve, in the user's units."""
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
    """So that the paper's terms, which are measured to a few digits, have exactly their speed."""
    return float(f"{value:.2g}")
