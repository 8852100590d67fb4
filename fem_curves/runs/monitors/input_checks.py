"""Warns of settings that are valid, but probably do not mean what the user intended."""

from collections.abc import Iterator

from fem_curves.boundary.ends import Clamped, End, Pinned, Sliding
from fem_curves.curves.region import side_name
from fem_curves.fem.problem import Problem
from fem_curves.fem.sidedness import depends_on_the_side
from fem_curves.flows.anisotropic import Anisotropic
from fem_curves.flows.energy import EnergyFlow
from fem_curves.flows.energy_sampler import EnergySampler
from fem_curves.flows.fields import Field
from fem_curves.flows.interface import is_part_of_the_package
from fem_curves.runs.monitors.warnings import History
from fem_curves.runs.plan import Plan
from fem_curves.runs.run_warnings import RunWarning, WarningKind
from fem_curves.runs.step import Monitor, Step

# If the energy depends on a field or on the place, a mean tension within this distance of 1 still
# counts as being in units where the tension is 1.
_VARIATION = 0.25
# The share of the area or volume that may pass through fixed ends without a warning.
_MUCH_MATERIAL = 0.01
# Without walls, the curve may be a filament and bound no material. So there the share is larger,
# and a small wave on a straight line does not count.
_MUCH_WITHOUT_WALLS = 0.05


class InputChecks(Monitor):
    def __init__(self, plan: Plan, problem: Problem) -> None:
        self._plan, self._problem = plan, problem

    def start(self, step: Step) -> None:
        self._first = step.new

    def finish(self, step: Step) -> None:
        # Later pieces have the same settings, so only the first one warns.
        if not self._plan.birth.t:
            step.record.warnings += [
                *_about_angles(self._plan),
                *_about_unused_methods(self._plan),
                *self._about_guesses(),
            ]
        step.record.warnings += _about_fixed_ends(self._plan, step.updated_record().history())

    def _about_guesses(self) -> Iterator[RunWarning]:
        """Warn of a wall that had to be guessed, and of a guessed side that changes the motion."""
        around = self._plan.boundary.surroundings
        yield from (RunWarning(WarningKind.GUESSED_GEOMETRY, k) for k in around.guessed_walls)
        if around.side_is_guessed and self._side_matters():
            side = side_name(around.region.side)
            yield RunWarning(
                WarningKind.GUESSED_GEOMETRY,
                f"Nothing encloses the material, so it was taken to lie to the {side} of the "
                "curve, "
                f'as seen from its first node to its last. To settle it, give inside="{side}" '
                "(--inside), or the other side.",
            )

    def _side_matters(self) -> bool:
        around, first = self._plan.boundary.surroundings, self._first
        conditions = *around.ends, *around.given_walls
        if any(isinstance(each, Sliding) and each.angle != 90 for each in conditions):
            return True
        problem = self._problem.on(first.mesh)
        residual = self._plan.scheme.forms(problem)["residual"]
        return not problem.is_built_in and depends_on_the_side(
            problem, residual, first.t, first.unknowns
        )


def _about_fixed_ends(plan: Plan, history: History) -> Iterator[RunWarning]:
    """Warn if much of a material that the flow conserves has passed an end with no stated flux."""
    name, boundary = plan.area_or_volume, plan.boundary
    if name not in plan.properties.invariants:
        return
    ends = [end for end in boundary.ends if isinstance(end, Pinned | Clamped)]
    if not any(end.flux is None for end in ends) or name not in history:
        return
    first, last = history[name][[0, -1]]
    much = _MUCH_MATERIAL * abs(first)
    if not boundary.region.is_sided:
        much = _MUCH_WITHOUT_WALLS * max(abs(first), 0.01 * history["length"][0] ** 2)
    if abs(last - first) > much > 0:
        yield RunWarning(
            WarningKind.FLUX_THROUGH_END,
            f"The {name} went from {first:.4g} to {last:.4g}, because material passes through a "
            'fixed end. To seal it, use fc.Pinned(flux=0). If this is meant, give flux="free".',
        )


def _about_angles(plan: Plan) -> Iterator[RunWarning]:
    properties, ends = plan.properties, plan.boundary.ends + plan.boundary.surroundings.given_walls
    sampler, samples, mean = properties.sampler, properties.samples, properties.tension
    if any(map(assumes_unit_tension, ends)) and sampler and samples and mean:
        yield from about_tension(mean, sampler.spread(samples), sampler)


def assumes_unit_tension(end: End) -> bool:
    """Whether `end` has a contact angle that is right only for a surface energy of 1."""
    return isinstance(end, Sliding) and end.angle != 90 and not end.tension


def about_tension(mean: float, spread: float, sampler: EnergySampler) -> Iterator[RunWarning]:
    """Warn if the `mean` surface energy differs from 1 by more than its `spread` explains."""
    if abs(mean - 1) > spread + (_VARIATION if sampler.varies else 1e-3):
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
