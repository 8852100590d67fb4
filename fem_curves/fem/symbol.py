"""Reads a flow's dispersion relation, time scales, moduli and sidedness off its own equations."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.errors import InputError
from fem_curves.fem import units as place
from fem_curves.fem.assembler import Assembler
from fem_curves.fem.problem import Problem
from fem_curves.fem.units import ORIENTATION
from fem_curves.fem.user_terms import with_true_derivatives
from fem_curves.fem.weak_form import WeakForm
from fem_curves.geometry.measures import Polygon, dots, norms
from fem_curves.geometry.mesh import Array
from fem_curves.model.builtin import ElasticFlow
from fem_curves.model.numpy_evaluation import entry_by_entry
from fem_curves.model.properties import FlowProperties
from fem_curves.model.sampling import SamplePoints

# --------------------------------------------------------------------------------------------------
# The dispersion relation of a flow: how fast a small wave grows or decays, by its wavenumber.
#
# The scheme's Jacobian is assembled on tiny arcs at some points of a curve. Applying its rows to
# exp(iks) gives the Fourier symbol of the linearised equations, with coefficients frozen at each
# point. This needs no knowledge of the terms, and so works for any flow that a user writes.
# `measured_properties` takes the flow's time scales from the symbol, and `run/step_limits.py` its
# unstable wavelengths.

#: A scheme's forms. Their "matrix" is J + shift M, for the system M u' + J u = 0.
type Forms = Callable[[Problem], dict[str, Assembler]]

# The length of an arc's cells, as a fraction of the curve's length. It must resolve the shortest
# wave, and yet leave significant digits in the differences of the longest.
_CELL = 2.0**-20
# A shift so large that J is lost in rounding beside shift × M, in any units. This isolates M.
_HUGE_SHIFT = 2.0**500


class FourierSymbol:
    """The symbol of a flow's linearised equations at some points, in the solver's units.

    Args:
        problem: The flow, with its units.
        forms: The time scheme's forms, of which the "matrix" is used.
        degree: The degree of the elements.
        samples: Points in their order along the curve, with the fields' values there.
        indices: The samples at which to find the symbol.
        bent: Whether the arcs have the curvature of a circle as long as the curve, or are straight.
        cell: The length of the arcs' cells, as a fraction of the curve's length.
    """

    def __init__(
        self,
        problem: Problem,
        forms: Forms,
        degree: int,
        samples: SamplePoints,
        indices: Any,
        bent: bool,
        cell: float = _CELL,
    ) -> None:
        units, count = problem.units, len(indices)
        #: The curve's length / 2π.
        self.radius = radius = samples.radius / units.length
        # All arcs form one open mesh. Each has five cells, and a long sixth joins it to the next.
        rho = np.clip(indices / (len(samples.x) - 1), 4 * cell, 1 - 4 * cell)
        ends = (rho[:, None] + cell * (np.arange(6) - 2.5)).ravel()
        mesh = replace(problem.mesh, cell_ends=ends, degree=degree, closed=False)
        problem, arc = problem.on(mesh), np.arange(mesh.nodes) // (6 * degree)
        s = 2 * np.pi * radius * (mesh.rho - rho[arc])
        tangent = np.gradient(samples.x, axis=0)[indices]
        tangent /= np.maximum(norms(tangent), 1e-300)[:, None]
        self._normals = _normal_to(tangent)
        # The sum of the entries in one cell's rows of the matrix of `weighted_mass`.
        self._mass_of_a_cell = cell * (2 * np.pi * radius) ** 2
        y = (bent / radius * self._normals)[arc]
        fields = {name: values[indices][arc] for name, values in samples.fields.items()}
        rows = units.unknowns(mesh, samples.x[indices][arc], fields=fields)
        mesh.x(rows)[:] += s[:, None] * tangent[arc] + s[:, None] ** 2 / 2 * y
        mesh.y(rows)[:] = y
        form = forms(problem)["matrix"]
        pattern = form.pattern()

        def blocks(shift: float) -> Array:
            values = np.zeros((len(pattern.columns), mesh.block, mesh.block))
            at = problem.at(samples.t - units.start, rows, shift=shift)
            form.add_matrix(at, pattern, values.ravel())
            return values.swapaxes(1, 2)

        # Keep the rows of each arc's middle cell, without its last node: one period of the stencil.
        row = np.repeat(np.arange(mesh.nodes), np.diff(pattern.row_starts))
        chosen = row // degree % 6 == 2
        self._distances = (s[pattern.columns] - s[row])[chosen].reshape(count, -1)
        shape = (*self._distances.shape, mesh.block**2)
        self._mesh, self._differential = mesh, mesh.entries_of(["x", *mesh.evolving])
        with np.errstate(all="ignore"):
            self._j = blocks(0.0)[chosen].reshape(shape)
            self._m = (blocks(_HUGE_SHIFT)[chosen].reshape(shape) - self._j) / _HUGE_SHIFT
            if entries := mesh.entries_of(mesh.algebraic):
                # The matrix depends on the algebraic fields. Rayleigh's instability, for one, comes
                # from the term with the chemical potential. So they get their values on the arcs.
                at, residual = problem.at(samples.t - units.start, rows), mesh.rows()
                forms(problem)["residual"].add_vector(at, residual.ravel())
                by_arc = residual[np.arange(mesh.nodes) // degree % 6 == 2]
                sums = by_arc.reshape(count, degree, -1).sum(axis=1)
                change = self._solved(np.zeros(1), sums[:, None, :, None])[:, 0, :, 0].real
                rows[:, entries] += change[arc][:, entries]
                self._j = blocks(0.0)[chosen].reshape(shape)

    def rates(self, wavenumbers: Array) -> Any:
        """The matrix A of u' = A u for a wave u in x and the evolving fields.

        The axes of the result are the point, the wavenumber, and the two of A. The algebraic
        unknowns, such as y, are eliminated. A is zero where the equations are singular.
        """
        return self._solved(wavenumbers, None)[..., self._differential, :]

    def _solved(self, wavenumbers: Array, residuals: Any) -> Any:
        """Solve for the rates of x and the evolving fields, and the algebraic unknowns' changes.

        The equations have these `residuals`, or else those of a unit wave in each of the former.
        """
        block, differential = self._mesh.block, self._differential
        phases = np.exp(1j * wavenumbers[:, None] * self._distances[:, None])
        with np.errstate(all="ignore"):
            j, m = (
                (phases @ a).reshape(*phases.shape[:2], block, block) for a in (self._j, self._m)
            )
            matrix = j.copy()
            matrix[..., differential] = m[..., differential]
            # Rows and columns are equilibrated first.
            columns = 1 / np.abs(matrix).max(axis=-2, keepdims=True)
            rows = 1 / np.abs(matrix * columns).max(axis=-1, keepdims=True)
            right = -rows * (j[..., differential] if residuals is None else residuals)
            matrix = rows * matrix * columns
            singular = ~(np.abs(np.linalg.det(matrix)) > 0)
            matrix[singular], right[singular] = np.eye(block), 0
            solution = columns.swapaxes(-1, -2) * np.linalg.solve(matrix, right)
        return np.where(np.isfinite(solution), solution, 0)

    def drag(self) -> float:
        """The coefficient of x_t in the equation for x, as a multiple of `weighted_mass`."""
        d, block = self._mesh.dimension, self._mesh.block
        masses = self._m.sum(axis=1).reshape(-1, block, block)[:, :d, :d]
        return float(np.abs(masses.trace(axis1=1, axis2=2)).mean() / d / self._mass_of_a_cell)

    def normal_moment(self, unknown: str, power: int) -> Array:
        """At each point, Σ J (s − s₀)^power for the normal components of x and of `unknown`.

        The sum is over the nodes s in the row of a node s₀. It is scaled so that `weighted_mass`
        has the zeroth moment 1, and `stiffness` has the second moment −2.
        """
        mesh, normals = self._mesh, self._normals
        sums = (self._distances[..., None] ** power * self._j).sum(axis=1)
        part = sums.reshape(-1, mesh.block, mesh.block)[:, mesh.fields["x"], mesh.fields[unknown]]
        return np.asarray(np.einsum("pi,pij,pj->p", normals, part, normals) / self._mass_of_a_cell)


def _normal_to(tangent: Array) -> Array:
    """A unit vector normal to each unit tangent, in any dimension."""
    axis = np.eye(tangent.shape[1])[np.abs(tangent).argmin(axis=1)]
    across = axis - dots(axis, tangent)[:, None] * tangent
    return np.asarray(across / norms(across)[:, None])


# --------------------------------------------------------------------------------------------------
# Measures the time scales of a user's terms and fields, from their Fourier symbol.
#
# The solver's unit of time, and many limits on its steps, depend on how fast the flow is. That is
# known for the paper's flows, and is sampled from the energy for a flow that has one. For terms and
# fields that a user has written, it is found here from the rates at which small waves decay.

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
            properties = replace(properties, smooths=False)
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


# --------------------------------------------------------------------------------------------------
# Derives the bending modulus and the tension of an elastic flow from the flow's own terms.
#
# At an end that is free to move, the force −B P y_s + (T − ½ B κ²) τ balances the load. The
# assembled residual gives only the part across the curve. The part along it needs the modulus B and
# the tension T. `ElasticFlow` has B = 1 and T = `lam`, but a subclass with its own `terms` may have
# others. They are read here from the Jacobian on straight arcs, where the force on a small wave is
# −(B k⁴ + T k²).

# The lengths of the arcs' cells, as fractions of the curve's length. On short cells the tension is
# negligible beside the bending term. On long ones it is not lost in the rounding of that term.
_SHORT_CELL, _LONG_CELL = 2.0**-20, 2.0**-7
# Relative differences below this are rounding errors. Those of the tension are about 1e-11.
_ROUNDING = 1e-8


def with_elastic_moduli(problem: Problem) -> Problem:
    """`problem` with the `rigidity` and `tension` of its own terms, if one of its ends needs them.

    Raises:
        InputError: If the force at such an end does not follow from the terms.
    """
    flow, boundary = problem.flow, problem.boundary
    if not isinstance(flow, ElasticFlow) or type(flow).terms is ElasticFlow.terms:
        return problem
    if not any(end.feels_tension for end in boundary.conditions):
        return problem
    if problem.has(_has_boundary_terms):
        raise InputError(
            f"A term of {type(flow).__name__} is an integral over the ends, of which only the part "
            "across the curve would act. Give the load to the end, as in fc.Free(force=...)."
        )
    if problem.has(_hides_its_moduli):
        raise _refusal(problem)
    (moduli, _), (_, tensions) = _moduli(problem, _SHORT_CELL), _moduli(problem, _LONG_CELL)
    modulus, tension = float(moduli.mean()), float(tensions.mean())
    noise = _ROUNDING * (abs(modulus) / boundary.curve.length**2 + abs(tension))
    if not (modulus > 0 and np.ptp(moduli) <= 1e-6 * modulus and np.ptp(tensions) <= noise):
        raise _refusal(problem)
    properties = replace(problem.properties, rigidity=modulus)
    if properties.tension is not None:
        properties = replace(properties, tension=tension if abs(tension) > noise else 0.0)
    return problem.with_properties(properties)


def _refusal(problem: Problem) -> InputError:
    return InputError(
        f"The force at an end that moves cannot be derived from the terms of "
        f"{type(problem.flow).__name__}. That needs one bending modulus and one tension, the "
        "paper's weight |x_ρ|², and no use of new.dt or lagged.previous. Write the energy in a "
        "fc.GradientFlow, which derives the force from it."
    )


def _moduli(problem: Problem, cell: float) -> tuple[Any, Any]:
    """B and T in the user's units, at each of some points of the curve."""
    samples, units = problem.properties.samples, problem.units
    assert samples
    symbol = FourierSymbol(
        problem,
        lambda on_arcs: on_arcs.assemblers("own terms", lambda weak: {"matrix": _jacobian(weak)}),
        problem.mesh.degree,
        samples,
        np.arange(8, 256, 16),
        bent=False,
        cell=cell,
    )
    force = units.length**2 / units.time * problem.properties.drag
    # A tension may be written as −T y·χ |x_ρ|², as F3 has it, or as T x_ρ·χ_ρ.
    tension = -symbol.normal_moment("y", 0) - symbol.normal_moment("x", 2) / 2
    return force * units.length**2 * symbol.normal_moment("y", 2) / 2, force * tension


def _own_terms(weak: WeakForm) -> Any:
    """The sum of the flow's terms. An added velocity is no force, and is left out."""
    lagged = replace(weak.as_lagged(weak.state), added_velocity=ufl.zero(weak.state.dimension))
    terms = sum(weak.own_terms(lagged, weak.semidiscrete_state()).values())
    return with_true_derivatives(terms, weak.space, within_cells=True)


def _jacobian(weak: WeakForm) -> Any:
    return ufl.derivative(_own_terms(weak), weak.space.unknowns)


def _has_boundary_terms(weak: WeakForm) -> bool:
    return bool(_own_terms(weak).integrals_by_type("exterior_facet"))


def _hides_its_moduli(weak: WeakForm) -> bool:
    """Whether the terms have another weight, or a factor of y that may change during a run."""
    if weak.step_data or weak.law.power_of_speed() != 2:
        return True
    space, d, constant = weak.space, weak.state.dimension, weak.constant
    only_y = [space.rate[k] if d <= k < 2 * d else 0 for k in range(len(space.rate))]
    by_y = expand_derivatives(
        ufl.derivative(_own_terms(weak), space.unknowns, ufl.as_vector(only_y))
    )
    # A term that reads the position also reads the origin from which it is measured.
    changing = {constant[k] for k in (place.T_LAGGED, *range(place.ORIGIN, place.ORIGIN + d))}
    changing |= {space.unknowns[k] for k in range(2 * d, len(space.unknowns))}
    changing.add(ufl.SpatialCoordinate(space.domain))
    integrands = (entry_by_entry(part.integrand()) for part in by_y.integrals())
    return any(node in changing for each in integrands for node in unique_post_traversal(each))


# --------------------------------------------------------------------------------------------------
# Finds out whether a flow's motion depends on which side of the curve the material lies.


def depends_on_the_side(problem: Problem, residual: Assembler, t: float, unknowns: Array) -> bool:
    """Whether the equations with the normal reversed differ from the flow's own.

    They count as the same if they differ only in the signs of whole equations and of algebraic
    fields, such as the chemical potential. That is tested at the state `unknowns`, both at rest and
    in motion, and at a slightly rough state beside it.
    """
    mesh, rng = problem.mesh, np.random.default_rng(0)
    noise, rates = rng.normal(size=(2, *unknowns.shape))
    mesh.x(noise)[:] *= 0.1 * Polygon(mesh, mesh.x(unknowns)).edge_lengths[:, None]
    noise[:, mesh.entries_of(mesh.evolving)] = 0
    states = (unknowns, 0 * rates), (unknowns, 1e-3 * rates), (unknowns + noise, 1e-3 * rates)
    algebraic = mesh.entries_of(mesh.algebraic)

    def residuals(side: float, signs: tuple[int, ...]) -> Array:
        factors, found = np.ones(mesh.block), np.zeros((len(states), *unknowns.shape))
        factors[algebraic] = signs
        for (state, rate), out in zip(states, found, strict=True):
            at = problem.at(t, state * factors, rate * factors, shift=1.0)
            at.constants[ORIENTATION] *= side
            residual.add_vector(at, out.ravel())
        return np.nan_to_num(found)

    own = residuals(1, (1,) * len(algebraic))
    allowed = 1e-9 * np.abs(own).max(axis=1, keepdims=True) + 1e-13 * np.abs(own).max(axis=(0, 1))
    for signs in product((1, -1), repeat=len(algebraic)):
        other = residuals(-1, signs)
        matches = [(np.abs(own - sign * other) <= allowed).all(axis=(0, 1)) for sign in (1, -1)]
        if np.logical_or(*matches).all():
            return False
    return True
