"""The facts that a run needs about its flow beside the equations, such as its order and speeds.

Later code reads these facts, and so need not ask what type a flow has.
"""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fem_curves.errors import InputError
from fem_curves.geometry.curve import Curve, mesh_of, middle_of, orientation_of
from fem_curves.geometry.measures import thickness
from fem_curves.model.builtin import CurveDiffusion, ElasticFlow, is_the_papers
from fem_curves.model.energy import EnergyFlow, PotentialFlow
from fem_curves.model.flow import (
    Constraint,
    Flow,
    declared_fields,
    has_numpy_velocity,
    is_part_of_the_package,
)
from fem_curves.model.geometry import Geometry, VariableGeometry, error_context, shaped
from fem_curves.model.numpy_evaluation import PlaceholderGeometry
from fem_curves.model.sampling import EnergySampler, SamplePoints, initial_samples

# Without bending, the nodes must spread this much faster than the curve moves, or a cell folds
# where a sharp tip retreats. See `test_a_needle_retreats_as_under_the_papers_flows`.
_SPREADING_FACTOR = 30
# Anchored nodes still spread over this fraction of the curve's thickness. It is fitted to the
# anisotropic jobs in `benchmarks/release.py`, where three times as much costs 12% to 30% more
# steps. See `test_nodes_travel_with_the_corners_of_a_crystal`.
_SPREADING_RANGE = 0.01


class EnergyScales(NamedTuple):
    """The coefficients in the terms of an `EnergyFlow` that depend on the size of its energy."""

    #: a, b and c are the coefficients of the tangential motion, in `EnergyFlow.multiplier`.
    a: Any = 0.0
    b: Any = 0.0
    c: Any = 0.0
    #: How far the least γ + γ″ is below its mean. The semi-implicit scheme adds that stiffness.
    stiffness_deficit: Any = 0.0
    #: L² / t for the length L in `EnergyFlow.multiplier`, or 0 if the nodes are not anchored.
    anchoring: Any = 0.0
    #: The share of the tension that the semi-implicit scheme adds as stiffness against stretching.
    #: A network lowers it where it can: see `NetworkProblem.prepare_a_linear_step`.
    stretching: Any = 1.0


@dataclass(frozen=True)
class FlowProperties:
    """What is known about one flow on one initial curve, in the user's units."""

    #: A wave of number k decays at about the rate Σ speed × k^order, for these speeds by order.
    speeds: dict[int, float]
    #: The order of the equation, which is twice the number of conditions at an end.
    order: int
    invariants: tuple[str, ...]
    #: Whether the energy depends on the curvature.
    bends: bool
    #: Whether cells of length h at a corner leave an error like h². Under bending it is nearer h.
    forgives_corners: bool
    #: +1 if the material lies to the left of the curve as ρ rises, and otherwise −1.
    orientation: float
    #: Whether a constraint holds the length. In an `ElasticFlow`, it is the first constraint.
    holds_length: bool = False
    #: The tension of a straight curve, without the constraints' share. None if it is not known.
    tension: float | None = None
    #: The bending modulus ∂²e/∂κ², or its mean. It is zero without bending.
    rigidity: float = 0.0
    mobility: float = 1.0
    #: The factor of the mass term, for a flow that writes its own.
    drag: float = 1.0
    #: Whether the flow rounds corners off. One that only carries the curve along does not.
    smooths: bool = True
    #: The time that the slowest field takes to settle, or 0 if there is none.
    slowest: float = 0.0
    #: Points of the initial curve. The paper's flows need none.
    samples: SamplePoints | None = None
    #: The conserved fields that start positive.
    concentrations: tuple[str, ...] = ()
    #: Whether material diffuses along the curve.
    diffuses: bool = False
    # The remaining attributes are set only for a flow from an energy.
    sampler: EnergySampler | None = None
    #: The size of `Variation.force`.
    force: float = 0.0
    scales: EnergyScales = field(default_factory=EnergyScales)


def properties_of(
    flow: Flow, curve: Curve, t: float = 0.0, orientation: float | None = None
) -> FlowProperties:
    """The properties of `flow` on `curve` at the time `t`.

    Raises:
        InputError: If the flow's energy or mobility does not give a well-posed flow there.
    """
    invariants, orientation = flow._fc_invariants(), orientation or orientation_of(curve)
    samples = None if is_the_papers(flow) else initial_samples(flow, curve, t, orientation)
    concentrations = tuple(
        name
        for name, each in declared_fields(flow).items()
        if samples and each.conserved and samples.fields[name].min() > 0
    )
    if not (samples and isinstance(flow, EnergyFlow)):
        forgiving = flow.order == 2 or "area" in invariants
        bends = isinstance(flow, ElasticFlow)
        conserves = isinstance(flow, CurveDiffusion) or ("area" in invariants and not bends)
        properties = FlowProperties(
            {flow.order: 1.0},
            flow.order,
            invariants,
            bends,
            forgiving,
            orientation,
            samples=samples,
            concentrations=concentrations,
            rigidity=float(bends),
            diffuses=conserves and flow.order == 4 and curve.dimension == 2,
        )
        if isinstance(flow, ElasticFlow) and type(flow).constraints is ElasticFlow.constraints:
            return replace(properties, holds_length="length" in flow.preserve, tension=flow.lam)
        return properties
    name = type(flow).__name__
    if isinstance(flow, PotentialFlow) and curve.dimension != 2:
        raise InputError(
            f"{name} exists only in the plane, and this curve is in R^{curve.dimension}."
        )
    sampler = EnergySampler(flow, middle_of(curve), orientation)
    if fault := sampler.fault(samples):
        raise InputError(f"The energy of {name} {fault}.")
    tension, rigidity = sampler.stiffnesses(samples)
    force = tension + rigidity / samples.radius**2
    rates = _mean_kinetics(flow, sampler, samples)
    speeds = {order: rate * tension for order, rate in rates.items()}
    for order, rate in rates.items() if sampler.bends else ():
        speeds[order + 2] = speeds.get(order + 2, 0.0) + rate * rigidity
    spreading = tension * (1 if sampler.bends else _SPREADING_FACTOR)
    scales = EnergyScales(a=spreading, b=rigidity)
    if flow._fc_diffuses():
        scales = EnergyScales(a=spreading, b=force, c=0.0 if sampler.bends else spreading)
    return FlowProperties(
        speeds,
        max(speeds),
        _true_invariants(flow, sampler, invariants),
        bends=sampler.bends,
        forgives_corners=not sampler.bends,
        orientation=orientation,
        holds_length=any(isinstance(held.density, Real) for held in sampler.constraints() or ()),
        tension=tension,
        mobility=rates[max(rates)],
        sampler=sampler,
        samples=samples,
        concentrations=concentrations,
        diffuses=flow._fc_diffuses(),
        force=force,
        rigidity=rigidity,
        scales=scales._replace(
            stiffness_deficit=max(0.0, tension - sampler.least_stiffness(samples))
        ),
    )


def with_anchored_nodes(properties: FlowProperties, flow: Flow, curve: Curve) -> FlowProperties:
    """`properties` for an adaptive mesh, on which the nodes of a crystal travel with its corners.

    With L² = m b t / ℓ², the nodes spread over about the length ℓ in each e-fold of the time t. At
    first that evens out the cells at the corners of the initial curve, and later it is negligible.
    """
    sampler = properties.sampler
    if not (sampler and properties.diffuses and "tangent" in sampler.reads):
        return properties
    # The term differentiates x_t, and with it anything that is added to x_t.
    adds = type(flow).extra_velocity is not Flow.extra_velocity or has_numpy_velocity(flow)
    if (
        adds
        or (held := sampler.constraints()) is None
        or any(k.direction is not None for k in held)
    ):
        return properties
    reach = _SPREADING_RANGE * thickness(mesh_of(curve).sampled(curve.points - curve.points[0]))
    anchoring = properties.mobility * properties.scales.b / reach**2
    return replace(properties, scales=properties.scales._replace(anchoring=anchoring))


def _mean_kinetics(
    flow: EnergyFlow, sampler: EnergySampler, samples: SamplePoints
) -> dict[int, float]:
    """The mean mobility under the order 2, and any mean diffusivity under the order 4."""
    sampled, own = (
        dict(zip((2, 4), sampler.kinetics(samples), strict=True)),
        4 if flow._fc_diffuses() else 2,
    )
    least = sampled[own].min()
    # A flow with a chemical potential allows a mobility of zero. The others divide by it.
    if least < 0 or (least == 0 and not isinstance(flow, PotentialFlow)):
        raise InputError(
            f"The mobility of {type(flow).__name__} must be positive, not {least:.3g}."
        )
    means = {order: float(values.mean()) for order, values in sampled.items()}
    # The mobility may start from zero, or read something that cannot be sampled.
    return {own: 1.0} | {order: mean for order, mean in means.items() if 0 < mean < np.inf}


def _true_invariants(
    flow: Any, sampler: EnergySampler, promised: tuple[str, ...]
) -> tuple[str, ...]:
    """The `promised` invariants, without those that this energy or its constraints may break.

    Invariants that the user's own class declares are all kept.
    """
    declarer = next(kind for kind in type(flow).__mro__ if "invariants" in vars(kind))
    if not declarer.__module__.startswith(__package__ or ""):
        return promised
    if (held := sampler.constraints()) is None or any(each.direction is not None for each in held):
        return ()
    descending = {f"fields.{k}" for k, each in declared_fields(flow).items() if each.potential}
    is_driven = sampler.reads - {"x", "tangent", "curvature"} - descending
    return tuple(name for name in promised if name != "energy" or not is_driven)


class RegionConstraint(Constraint):
    """A constraint on the region's content. Its `density` gives the curve's share of that.

    That content is an area or a volume. It is an integral over the curve only if the curve is
    closed. For an open curve, the walls add a part that depends on the ends, which
    `fem/constraints.py` takes from the region.
    """


def resolved(constraint: Constraint, flow: Flow, g: Geometry) -> Constraint:
    """`constraint`, as a `RegionConstraint` if it names the region's content."""
    measure, density = flow._fc_measure, constraint.density
    if not isinstance(density, str):
        return constraint
    if density != measure.content_name:
        hint = " For the area of the surface itself, use fc.Constraint(1.0)." * measure.has_axis
        raise InputError(
            f'the region of this flow has a "{measure.content_name}" to hold, and no "{density}".'
            + hint
        )
    if g.dimension != 2:
        raise InputError(f"only a plane curve encloses an area, and this is in R^{g.dimension}.")
    return RegionConstraint(measure.content_density(g.x_centred, g.tangent), constraint.direction)


def check_constraints_at_walls(flow: Flow) -> None:
    """Refuse a density such as x·ν / 2, for a curve whose ends are on walls.

    By the divergence theorem, such a density gives the content of a closed curve. With sliding ends
    its integral lacks the walls' part, and so holding it would not hold the content.
    """
    if is_part_of_the_package(type(flow)) or type(flow).constraints is Flow.constraints:
        return
    g: Any = VariableGeometry(PlaceholderGeometry(flow, np.zeros(2), 1.0))
    try:
        with error_context(""):
            densities = {
                name: shaped(each.density, (), "it")
                for name, each in flow.constraints(g).items()
                if not isinstance(each.density, str)
            }
    except InputError:  # The constraints need a mesh. Any mistake is reported with the forms.
        return
    for name, density in densities.items():
        if g.couples_linearly_x_and_tangent(density):
            content = flow._fc_measure.content_name
            raise InputError(
                f"The constraint {name!r} of {type(flow).__name__} has a density like x·ν, whose "
                f"integral is not the {content} if an end is on a wall. Use "
                f'fc.Constraint("{content}").'
            )
