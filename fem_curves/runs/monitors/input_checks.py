"""Warns of settings that are valid, but probably do not mean what the user intended."""

from collections.abc import Iterator

from fem_curves.flows.anisotropic import Anisotropic
from fem_curves.flows.ends import Sliding
from fem_curves.flows.energy import EnergyFlow
from fem_curves.flows.fields import Field
from fem_curves.flows.interface import is_part_of_the_package
from fem_curves.runs.plan import Plan
from fem_curves.runs.run_warnings import RunWarning, WarningKind
from fem_curves.runs.step import Monitor, Step

# If the energy depends on a field or on the place, a mean tension within this distance of 1 still
# counts as being in units where the tension is 1.
_VARIATION = 0.25


class InputChecks(Monitor):
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def finish(self, step: Step) -> None:
        # Later pieces have the same settings, so only the first one warns.
        if not self._plan.birth.t:
            step.record.warnings += [*_about_angles(self._plan), *_about_unused_methods(self._plan)]


def _about_angles(plan: Plan) -> Iterator[RunWarning]:
    """Warn if a contact angle assumes a surface energy of 1, and the flow's is clearly another.

    It is another if its mean differs from 1 by more than its anisotropy explains.
    """
    sampler, samples, mean = (
        plan.properties.sampler,
        plan.properties.samples,
        plan.properties.tension,
    )
    ends = plan.boundary.ends if plan.boundary else ()
    wets = any(isinstance(end, Sliding) and end.angle != 90 and not end.tension for end in ends)
    if not (wets and sampler and samples and mean):
        return
    if abs(mean - 1) > sampler.spread(samples) + (_VARIATION if sampler.varies else 1e-3):
        yield RunWarning(
            WarningKind.ANGLE_UNITS,
            f"The angle of a sliding end is Young's for a surface energy of 1, but this one is "
            f"about {mean:.3g}, so the curve takes another angle. Say which energy it is for: "
            f"Sliding(angle, tension={mean:.3g}).",
        )


def _about_unused_methods(plan: Plan) -> Iterator[RunWarning]:
    """Warn if the user's class defines a `mobility` or an `energy` that its law does not read."""
    flow, name = plan.flow, type(plan.flow).__name__
    own = {
        key: member
        for kind in type(flow).__mro__[:-1]
        if not is_part_of_the_package(kind)
        for key, member in vars(kind).items()
        if not key.startswith("__")
    }
    methods = {k for k, v in own.items() if callable(v) or isinstance(v, Field | property)}
    if isinstance(flow, Anisotropic):
        sampler, samples = plan.properties.sampler, plan.properties.samples
        keeps_law = not methods & {"terms", "extra_velocity", "numpy_velocity", "mu", "multiplier"}
        if "energy" in own and keeps_law and sampler and samples and sampler.misreports(samples):
            yield RunWarning(
                WarningKind.UNUSED_ENERGY,
                f"{name}.energy changes only the energy that is reported, because the motion "
                "comes from `gamma` and `epsilon`. Override `gamma`, or subclass fc.DiffusiveFlow "
                "or fc.GradientFlow.",
            )
    elif isinstance(flow, EnergyFlow):
        return
    elif hasattr(flow, "mobility") and methods <= {"energy", "mobility"}:
        yield RunWarning(
            WarningKind.UNUSED_MOBILITY,
            f"{name} has a mobility, but the flow that it extends reads neither "
            "that nor `energy`. Subclass fc.DiffusiveFlow or fc.GradientFlow instead.",
        )
    elif "energy" in own and not any(
        isinstance(member, Field) or key in ("terms", "extra_velocity", "numpy_velocity")
        for key, member in own.items()
    ):
        yield RunWarning(
            WarningKind.UNUSED_ENERGY,
            f"{name}.energy changes only the energy that is reported, and the curve moves as "
            "before. To descend this energy, subclass fc.GradientFlow or fc.DiffusiveFlow. To "
            "record it, return it from `diagnostics`.",
        )
