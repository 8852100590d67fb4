"""What a run must know of its flow, beside the equations. Nothing else asks what type a flow is."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fem_curves.curves.curve import Curve, middle_of, orientation_of
from fem_curves.errors import InputError
from fem_curves.flows.base import Flow
from fem_curves.flows.builtin import ElasticFlow, is_the_papers
from fem_curves.flows.energy import DiffusiveFlow, EnergyFlow, PotentialFlow
from fem_curves.flows.energy_sampler import EnergySampler
from fem_curves.flows.fields import declared_fields
from fem_curves.flows.interface import promised_invariants
from fem_curves.flows.sample_points import SamplePoints, initial_samples

# Without bending, nodes must spread much faster than a sharp tip retreats, or a cell there folds.
# See `test_a_needle_retreats_as_under_the_papers_flows`.
_HASTE = 30


class EnergyScales(NamedTuple):
    """What the terms of an `EnergyFlow` need of the size of its energy."""

    #: Of the tangential motion.
    a: Any = 0.0
    b: Any = 0.0
    c: Any = 0.0
    #: By how much γ + γ″ falls below its mean.
    give: Any = 0.0


@dataclass(frozen=True)
class FlowProperties:
    #: A wave of number k decays at about the rate Σ speed × k^order, for these speeds by order.
    speeds: dict[int, float]
    #: The number of derivatives in the law, which is twice that of conditions at an end.
    order: int
    invariants: tuple[str, ...]
    #: Whether its energy holds the curvature.
    bends: bool
    #: Whether cells of length h at a corner leave an error like h². Under bending it is nearer h.
    forgives_corners: bool
    #: 1 if the matter lies on the left as ρ rises, and otherwise −1.
    orientation: float
    #: Whether one of its constraints holds the length. In an `ElasticFlow`, that is the first.
    holds_length: bool = False
    #: That of a straight curve, without the constraints. None if it is not known.
    tension: float | None = None
    mobility: float = 1.0

    #: The factor of the mass term, for a flow that writes its own.
    drag: float = 1.0
    #: The time that its slowest field takes to settle, if any does.
    slowest: float = 0.0
    #: The first curve, unless the flow is one of the paper's.
    samples: SamplePoints | None = None
    #: The conserved fields that start positive.
    concentrations: tuple[str, ...] = ()
    # The rest is for a flow that is varied from its energy.
    sampler: EnergySampler | None = None
    #: Whether matter flows along the curve.
    diffuses: bool = False
    #: The size of `Variation.force`, and of ∂²e/∂κ².
    force: float = 0.0
    rigidity: float = 0.0
    scales: EnergyScales = field(default_factory=EnergyScales)


def properties_of(
    flow: Flow, curve: Curve, t: float = 0.0, orientation: float | None = None
) -> FlowProperties:
    """It refuses an energy that has no flow from `curve`."""
    invariants, orientation = promised_invariants(flow), orientation or orientation_of(curve)
    samples = None if is_the_papers(flow) else initial_samples(flow, curve, t, orientation)
    concentrations = tuple(
        name
        for name, each in declared_fields(flow).items()
        if samples and each.conserved and samples.fields[name].min() > 0
    )
    if not (samples and isinstance(flow, EnergyFlow)):
        forgiving = flow.order == 2 or "area" in invariants
        bends = isinstance(flow, ElasticFlow)
        properties = FlowProperties(
            {flow.order: 1.0},
            flow.order,
            invariants,
            bends,
            forgiving,
            orientation,
            samples=samples,
            concentrations=concentrations,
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
    mobility, diffuses = _mean_mobility(flow, sampler, samples), isinstance(flow, DiffusiveFlow)
    order = 4 if diffuses else 2
    speeds = {order: mobility * tension} | (
        {order + 2: mobility * rigidity} if sampler.bends else {}
    )
    spreading = tension * (1 if sampler.bends else _HASTE)
    scales = EnergyScales(a=spreading, b=rigidity)
    if diffuses:
        scales = EnergyScales(b=force, c=0.0 if sampler.bends else spreading)
    return FlowProperties(
        speeds,
        max(speeds),
        _true_invariants(flow, sampler, invariants),
        bends=sampler.bends,
        forgives_corners=not sampler.bends,
        orientation=orientation,
        holds_length=any(isinstance(held.density, Real) for held in sampler.constraints() or ()),
        tension=tension,
        mobility=mobility,
        sampler=sampler,
        samples=samples,
        concentrations=concentrations,
        diffuses=diffuses,
        force=force,
        rigidity=rigidity,
        scales=scales._replace(give=max(0.0, tension - sampler.least_stiffness(samples))),
    )


def _mean_mobility(flow: EnergyFlow, sampler: EnergySampler, samples: SamplePoints) -> float:
    mobilities = sampler.mobilities(samples)
    least = mobilities.min()
    # Only a potential lets parts of the curve stand still. The others divide by the mobility.
    if least < 0 or (least == 0 and not isinstance(flow, PotentialFlow)):
        raise InputError(
            f"The mobility of {type(flow).__name__} must be positive, not {least:.3g}."
        )
    # It may start from zero, or read what the survey cannot know.
    return float(mobilities.mean()) if 0 < mobilities.mean() < np.inf else 1.0


def _true_invariants(
    flow: Any, sampler: EnergySampler, promised: tuple[str, ...]
) -> tuple[str, ...]:
    """Unless the user's own class vouches for them, less those that need not hold."""
    declarer = next(kind for kind in type(flow).__mro__ if "invariants" in vars(kind))
    if not declarer.__module__.startswith(__package__ or ""):
        return promised
    if (held := sampler.constraints()) is None or any(each.direction is not None for each in held):
        return ()
    is_driven = sampler.reads - {"x", "tangent", "curvature"}
    return tuple(name for name in promised if name != "energy" or not is_driven)
