"""Limits the steps where error control is blind: growing modes, critical times, thin obstacles."""

import math
from typing import Any

import numpy as np

from fem_curves.fem.problem import Problem
from fem_curves.fem.symbol import FourierSymbol
from fem_curves.fem.time_dependence import TimeDependence
from fem_curves.geometry.measures import cell_lengths, chord_tangents, largest
from fem_curves.geometry.mesh import Array, Indices
from fem_curves.model.model import CurveModel
from fem_curves.model.sampling import SamplePoints, initial_samples
from fem_curves.run.first_state import parametrised
from fem_curves.run.loop import Monitor, Retake, Step
from fem_curves.run.outcomes import CONCLUSIVE, Status, WarningKind
from fem_curves.run.plan import Plan
from fem_curves.run.settings import Adaptive
from fem_curves.run.state import Snapshot
from fem_curves.stepping.scheme import Scheme

# --------------------------------------------------------------------------------------------------
# Finds short waves that the flow amplifies, and the cells that are needed to represent them.
#
# An adaptive mesh is sized by the curve's present shape. A faint perturbation does not count in
# that, so the mesh could drop the seed of an instability, such as Rayleigh's on a wire or the
# separation of two phases. This module evaluates the dispersion relation of the flow's linearised
# equations at some places along the curve. The stability monitor then keeps cells and steps short
# enough for the waves that grow fastest, until those waves are large enough for error control to
# see them.

# The wavenumbers that are tried, in units of 2π / length. Longer waves fit on any mesh.
_WAVENUMBERS = 2 * 1.4 ** np.arange(34)
# The number of places along the curve at which they are tried.
_PLACES = 48
# After so many e-foldings, a seed of the size of rounding errors is visible to error control.
_E_FOLDINGS_UNTIL_VISIBLE = 25.0


def short_waves_of(plan: Plan[Any], problem: Problem) -> "ShortWaves | None":
    """The short waves that the mesh must represent, or None if none of them can grow."""
    if plan.keeps_nodes or not isinstance(plan.model, CurveModel):
        return None
    sampler = plan.model.properties.sampler
    # The paper's flows, and an energy of the normal alone, damp every short wave.
    is_plain = sampler and not (sampler.bends or sampler.varies or problem.mesh.measure.has_axis)
    may_grow = (problem.properties.samples and not is_plain) or problem.mesh.evolving
    return ShortWaves(plan, problem) if may_grow else None


class ShortWaves:
    """The fastest growing short waves of a run whose mesh is not fixed.

    Times, rates and lengths are in the user's units.
    """

    def __init__(self, plan: Plan[CurveModel], problem: Problem) -> None:
        self._plan, self._problem = plan, problem
        self._tol = (plan.adaptive or plan.fallback or Adaptive()).tol
        self._rho = np.linspace(0, 256, _PLACES).astype(int) / 256
        self._next_check: float = _FIRST_CHECK if plan.adaptive else 0
        if plan.adaptive:
            curve, side = parametrised(plan, problem), plan.model.properties.orientation
            samples = initial_samples(plan.model.flow, curve, plan.birth.t, side)
            places = (self._rho * (len(samples.x) - 1)).round().astype(int)
            self._growth, self._cells, _ = self._growth_and_cells(samples, places)

    def fastest_unseen_growth(self, t: float) -> float:
        """The largest growth rate of a wave that may still be too faint to see at the time `t`."""
        return float(self._growth[self._growth * t < _E_FOLDINGS_UNTIL_VISIBLE].max(initial=0.0))

    def longest_cells(self, rho: Array, t: float = 0.0) -> Array:
        """The longest cells, at these values of ρ, that represent the waves still unseen at `t`."""
        cells = np.where(self._growth * t < _E_FOLDINGS_UNTIL_VISIBLE, self._cells, np.inf)
        after = np.clip(np.searchsorted(self._rho, rho), 1, _PLACES - 1)
        return np.asarray(np.minimum(cells[after - 1], cells[after]))

    def unresolved(self, step: Step) -> float | None:
        """The cell length that growing waves need, if the mesh is too coarse for them.

        The given nodes are tested at the start, and any mesh now and then if it carries fields.
        """
        state, mesh = step.new, step.new.mesh
        is_over = step.ending and step.ending.status in CONCLUSIVE
        is_due = state.step >= self._next_check or is_over
        if not (is_due and (mesh.evolving or (step.is_first and not self._plan.adaptive))):
            return None
        # The given nodes lose no seed, so there is less hurry on them.
        wait = max(_FIRST_CHECK, state.step // 4)
        self._next_check = state.step + wait * (1 if self._plan.adaptive else 8)
        cells = np.unique(np.searchsorted(mesh.cell_ends[:-1], self._rho, side="right") - 1)
        nodes = mesh.cell_nodes[cells, 0]
        _, needed, wavelengths = self._growth_and_cells(state.samples, nodes)
        too_long = cell_lengths(mesh, state.points)[cells] > 4 * needed
        if mesh.measure.has_axis:  # The dispersion relation needs a radius that hardly changes.
            slopes = np.abs(chord_tangents(mesh, state.points)[nodes, 0])
            too_long &= slopes * wavelengths < state.points[nodes, 0]
        return float(needed[too_long].min()) if too_long.any() else None

    def _growth_and_cells(self, samples: SamplePoints, places: Indices) -> tuple[Array, ...]:
        """At each place: the fastest growth, the cell length that gets it right, and a wavelength.

        A place counts only if the growth selects a band of wavelengths, and is fast enough to
        matter before the end time. Elsewhere the rate is 0 and the length infinite.
        """
        problem, p, units = self._problem, self._plan.degree, self._problem.units
        forms = self._plan.scheme.forms
        symbol = FourierSymbol(problem, forms, p, samples, np.unique(places), bent=False)
        k = _WAVENUMBERS / symbol.radius
        eigenvalues = _eigenvalues(symbol.rates(k)) / units.time
        # The decaying modes leave rounding errors in the others, which must not pass for growth.
        noise = (1e-4 / _WAVENUMBERS**2 + 1e-9) * np.abs(eigenvalues).max(axis=-1)
        rates = eigenvalues.real.max(axis=-1) - noise
        growth = rates.max(axis=1)
        band = rates > growth[:, None] / 2
        counts = (growth > 1 / self._plan.t_end) & ~band[:, 0] & ~band[:, -1]
        # Elements of degree p and length h get a wave's rate wrong by this factor times (k h)²ᵖ.
        factor = (math.factorial(p) / math.factorial(2 * p)) ** 2 / (2 * p + 1)
        largest_k = np.where(band, k, k[0]).max(axis=1)
        cells = (self._tol / factor) ** (0.5 / p) / largest_k * units.length
        wavelengths = math.tau / largest_k * units.length
        return np.where(counts, growth, 0.0), np.where(counts, cells, np.inf), wavelengths


def _eigenvalues(matrices: Any) -> Any:
    """The eigenvalues of a stack of matrices, with zeros for any on which LAPACK fails.

    Some versions fail where the equations are singular up to rounding, as they are on the axis.
    """
    try:
        return np.linalg.eigvals(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.zeros(len(matrices))
        return np.array([_eigenvalues(each) for each in matrices])


# --------------------------------------------------------------------------------------------------
# The one monitor that looks for growing modes, which error control cannot see at first.
#
# It guards against four faults:
#
# - A long implicit step damps a mode that should grow, so that an instability is late or missed.
# - Above order 2, BDF amplifies oscillating modes that should not grow.
# - An adaptive mesh is too coarse to represent the faint seed of a short, growing wave.
# - A curve seems to be at rest, though it is about to leave an unstable equilibrium.
#
# The modes of the whole curve come from `Step.modes`, which linearises the equations about the
# present state and runs Arnoldi's method. That costs several steps, so it is done only now and
# then. Short waves come from the dispersion relation, in `ShortWaves`. If either finds a fault too
# late, the run goes back: to the last check for a mode, and to its start for a seed.

# The first check is at this step. Later ones are ever further apart, up to the second number.
_FIRST_CHECK, _MOST_STEPS_BETWEEN_CHECKS = 12, 200
# The longest step while a faint wave grows, in e-foldings. BDF then gets the growth to about 0.1%.
_LONGEST_STEP_OF_A_SEED = 0.25
# An unstable rest is given so many e-foldings to break up. That is enough for a seed of 1e-12,
# and too few for rounding errors to decide where the curve goes.
_E_FOLDINGS_AT_REST = 16.0
# A run with an end time follows a mode for so many, by which even rounding errors have grown.
_E_FOLDINGS_WITHOUT_A_SEED = 50.0
# A stretch in which a mode began to grow is taken again in at least so many steps, each checked.
_STEPS_OF_A_RETAKE = 32
_STEPS_BETWEEN_CHECKS_OF_A_SEED = 8
# The step, in e-foldings, while a mode that was found by a check is faint.
_STEP_OF_A_FAINT_MODE = 0.125


class Stability(Monitor):
    """Limits steps and cells, changes the scheme, or goes back, as growing modes require.

    Args:
        scheme: The run's scheme. With fixed steps, only a rest is checked.
        gradient_flow: Whether the flow is known to have no oscillating modes, and no rates much
            above those that its curvature sets. It then needs far fewer checks.
        is_driven: Whether the law reads the time, so that a mode may start to grow at any moment.
        short_waves: The waves that an adaptive mesh must represent, if any can grow.
    """

    def __init__(
        self, scheme: Scheme, gradient_flow: bool, is_driven: bool, short_waves: ShortWaves | None
    ) -> None:
        self._scheme, self._is_driven, self._short_waves = scheme, is_driven, short_waves
        self._gradient_flow = gradient_flow and not is_driven
        #: The longest step since the last check, and whether that check found growth.
        self._longest, self._grew = 0.0, False
        self._warnings: dict[WarningKind, str] = {}
        #: The rate of a faint mode that limits the steps, and by how much it has grown under that.
        self._faint_growth = self._e_foldings = 0.0
        #: The growth rate at the present rest, and the times of its first and last measurement.
        self._growth_at_rest = 0.0
        self._first_measured = self._last_measured = -math.inf

    def start(self, step: Step) -> None:
        self._first_step, self._polygon = step.new.step, step.segment.recent_polygon
        self._curvature = step.segment.recent_polygon.greatest_curvature
        #: The step number, the time and the step length at the last check of the modes.
        self._last_check = step.new.step + _FIRST_CHECK // 2, step.new.t, 0.0
        #: The last state at which the steps were known to resolve all growth.
        self._safe, self._observed = step.new, step.record.observations

    def on_new_topology(self, before: Step, after: Step) -> None:
        """A new edge has modes of its own until it has settled, as a corner has."""
        self.start(after)
        self._faint_growth, self._observed.watched_until = 0.0, 0.0

    def observe(self, step: Step) -> None:
        if self._short_waves:
            self._resolve_short_waves(step, self._short_waves)
        self._longest = max(self._longest, step.new.t - step.old.t)
        is_exempt = self._scheme.fixed_dt or self._observed.is_held
        if not (is_exempt or step.is_first or step.ending) and self._is_due(step):
            self._check_modes(step)
        if step.new.t < self._observed.watched_until:
            step.limit_next_step(self._observed.watched_step)
        if self._faint_growth:
            self._follow_a_faint_mode(step)

    def finish(self, step: Step) -> None:
        status = step.ending.status if step.ending else None
        # A rest has had its own check, in `confirms_rest`.
        needs_check = status in CONCLUSIVE and status != Status.STEADY and not step.is_first
        if (
            needs_check
            and not (self._scheme.fixed_dt or self._observed.is_held)
            and self._is_long(step)
        ):
            self._check_modes(step)
        for kind, text in self._warnings.items():
            step.warn(kind, text)

    def confirms_rest(self, step: Step, still_since: float) -> bool:
        """Whether a run may end whose curve has not moved since the time `still_since`.

        If a mode is growing, the run must go on, with steps that resolve the growth. If nothing
        has come of it after `_E_FOLDINGS_AT_REST`, the rest is confirmed, with a warning.
        """
        state = step.new
        is_new_rest = self._first_measured <= still_since
        if is_new_rest:
            self._first_measured = state.t
        # Nodes that are still settling may pass for a growing mode, so it is measured again later.
        if is_new_rest or state.t > 2 * self._last_measured:
            self._growth_at_rest = _growth_at_rest(step)
            self._last_measured = state.t
        if not (rate := self._growth_at_rest / state.units.time):
            return True
        if (state.t - self._first_measured) * rate < _E_FOLDINGS_AT_REST:
            step.limit_next_step(0.5 / rate)
            return False
        self._warn_of_no_seed(rate)
        return True

    def may_hold(self, step: Step) -> bool:
        """Whether a curve at rest will stay as it is: no mode grows, or none has a seed."""
        growth = _growth_at_rest(step) / step.new.units.time
        if growth and self._e_foldings > _E_FOLDINGS_WITHOUT_A_SEED:
            self._warn_of_no_seed(growth)
        return not growth or self._e_foldings > _E_FOLDINGS_WITHOUT_A_SEED

    def _warn_of_no_seed(self, rate: float) -> None:
        self._warnings[WarningKind.UNSTABLE_REST] = (
            f"The rest is unstable: a mode would grow at the rate {rate:.3g}, but nothing in the "
            "curve sets it off. Perturb the curve to see where it leads."
        )

    def _follow_a_faint_mode(self, step: Step) -> None:
        e_foldings = self._faint_growth * (step.new.t - step.old.t)
        # Shorter steps are those of error control, which already sees the mode.
        self._e_foldings += e_foldings * (e_foldings > 0.9 * _STEP_OF_A_FAINT_MODE)
        step.limit_next_step(_STEP_OF_A_FAINT_MODE / self._faint_growth)
        if self._e_foldings > _E_FOLDINGS_WITHOUT_A_SEED:
            now, then = step.new.polygon, self._first_followed.polygon
            if math.isclose(now.greatest_curvature, then.greatest_curvature, rel_tol=1e-4):
                self._warn_of_no_seed(self._faint_growth)
            self._faint_growth = 0.0

    def _resolve_short_waves(self, step: Step, waves: ShortWaves) -> None:
        """Resolve the waves that grow from the start, and go back for any that start later."""
        state, observed = step.new, self._observed
        longest: Any = observed.seed_cell
        if fastest := waves.fastest_unseen_growth(state.t):
            step.limit_next_step(_LONGEST_STEP_OF_A_SEED / fastest)
            longest = np.minimum(longest, waves.longest_cells(state.mesh.cell_middles, state.t))
        step.longest_cells = longest / state.units.length
        may_go_back = not step.ending or step.ending.status in CONCLUSIVE
        if may_go_back and (needed := waves.unresolved(step)) and needed < observed.seed_cell / 2:
            observed.seed_cell, observed.watched_until = needed, 2 * state.t
            observed.watched_step = math.inf
            raise Retake(None)

    def _is_due(self, step: Step) -> bool:
        """Whether the modes should be checked at this step."""
        if step.segment.recent_polygon is not self._polygon:
            self._polygon, self._curvature = (
                step.segment.recent_polygon,
                step.segment.recent_polygon.greatest_curvature,
            )
        last_step, last_t, last_dt = self._last_check
        steps = step.new.step - last_step
        if self._faint_growth * step.segment.dt * step.new.units.time > _STEP_OF_A_FAINT_MODE / 2:
            return steps >= _STEPS_BETWEEN_CHECKS_OF_A_SEED
        if self._faint_growth or step.old.t < self._observed.watched_until:
            return bool(self._faint_growth) or self._is_long(step) or steps >= 4
        if self._gradient_flow:
            return step.new.t > 10 * last_t and self._is_long(step)
        if steps >= min(last_step - self._first_step, _MOST_STEPS_BETWEEN_CHECKS):
            return True
        # Steps that shrink are a sign that the scheme has amplified an oscillation.
        has_slowed = step.segment.dt < last_dt / 3
        return steps >= 16 and (has_slowed or (step.new.t > 2 * last_t and self._is_long(step)))

    def _is_long(self, step: Step) -> bool:
        """Whether the steps are long enough, for the sharpest bend, to pass over a mode."""
        rate: float = step.new.units.rate(self._curvature)
        return step.segment.next_dt * rate > (0.3 if self._gradient_flow else 0.01)

    def _check_modes(self, step: Step) -> None:
        """Find the modes that are about as fast as a step, and see if the steps get them wrong."""
        new, dt = step.new, step.segment.next_dt
        self._last_check = new.step, new.t, step.segment.dt
        modes, unit = step.segment.modes(step.old, 1 / dt), new.units.time
        # A corner of the initial curve has modes of its own, until the flow has smoothed it.
        is_resolved = new.t >= step.record.observations.resolved_from
        grows = is_resolved and modes.growth > _least_growth(step)
        # A mode that was followed in vain has no seed, or travels away before it can grow.
        if not grows or self._e_foldings <= _E_FOLDINGS_WITHOUT_A_SEED:
            self._keep_up_with(step, modes.growth / unit if grows else 0.0, dt * unit)
        if not self._gradient_flow and self._scheme.feeds(modes.rates * dt):
            if stabler := self._scheme.stabler():
                self._scheme = step.next_scheme = stabler
            else:
                self._warnings.setdefault(
                    WarningKind.FED_WAVES,
                    f"From t = {new.t:.4g} the steps fed waves that the flow does not. Leave out "
                    "BDF's order, or use order 2.",
                )

    def _keep_up_with(self, step: Step, growth: float, dt: float) -> None:
        """Shorten the steps `dt` if a mode has this `growth`, and go back if it is too late."""
        t, observed = step.new.t, self._observed
        is_watched = step.old.t < observed.watched_until
        # Under a rising load, the mode may have grown on longer steps, before it became visible.
        began_unseen = self._is_driven and not (is_watched or self._faint_growth or self._grew)
        longest, self._longest, self._grew = self._longest, 0.0, bool(growth)
        if growth * dt > 1 or (began_unseen and growth * longest > 2 * _STEP_OF_A_FAINT_MODE):
            shorter = max(_STEP_OF_A_FAINT_MODE / growth, (t - self._safe.t) / _STEPS_OF_A_RETAKE)
            # Steps that PETSc's options have fixed cannot be shortened, however often it is tried.
            if not is_watched or shorter < observed.watched_step / 2:
                observed.watched_until, observed.watched_step = t, shorter
                raise Retake(self._safe)
        # Error control takes over once the mode is visible, and then has far shorter steps.
        is_faint = (
            growth * dt
            > (_STEP_OF_A_FAINT_MODE / 2 if self._faint_growth or self._is_driven else 0.5)
            or is_watched
        )
        if not self._faint_growth:
            self._first_followed = step.new
        self._safe, self._faint_growth = step.new, growth * is_faint
        self._e_foldings *= bool(self._faint_growth)


def _growth_at_rest(step: Step) -> float:
    """The rate of any mode that grows on a curve that hardly moves, in the solver's units."""
    # Any shift will do that is not itself the rate of a mode.
    shift = 0.37 / step.new.units.duration(step.new.polygon.radius)
    growth = step.segment.modes(step.old, shift).growth
    return growth if growth > _least_growth(step) else 0.0


def _least_growth(step: Step) -> float:
    """The slowest growth, in the solver's units, that the mesh can tell from a neutral mode."""
    old, new, polygon = step.old, step.new, step.new.polygon
    error, curvature = float(polygon.bends.max()) ** new.mesh.degree, polygon.greatest_curvature
    speed = float(np.abs(new.scaled_x - old.scaled_x).max()) / step.segment.next_dt
    # The last term is for a shape that travels at a speed which depends on its size. The mesh's
    # error then splits two neutral modes, by the square root of that error.
    return float(
        1e-3 / new.units.duration(polygon.radius)
        + error**2 * new.units.rate(curvature)
        + 4 * error * speed * curvature
    )


# --------------------------------------------------------------------------------------------------
# Makes the steps land on the critical times of a flow or an end that reads the time.

# The places at which coefficients are followed stay fixed until the curve's bounding box has moved
# by this fraction of its radius. Places that moved with an obstacle would never pass its edge.
_MOVE_BETWEEN_PLACES = 0.25
# A step lands this fraction of the time after a critical time, so that a condition has switched.
_OVERSHOOT = 1e-11


class CriticalTimes(Monitor):
    """Asks for a step that ends at each critical time: see `fem/time_dependence.py`."""

    def __init__(self, dependence: TimeDependence, t_end: float) -> None:
        self._dependence, self._t_end = dependence, t_end
        self._next, self._box = -math.inf, np.array(math.inf)
        #: How far a sampled law has been searched, and whether it has a burst there.
        self._searched, self._is_burst = -math.inf, False

    def observe(self, step: Step) -> None:
        state, start = step.new, step.new.units.start
        if step.ending or step.record.observations.is_held:
            return
        if step.has_moved:
            box = np.array([state.scaled_x.min(axis=0), state.scaled_x.max(axis=0)])
            if largest(box - self._box) > _MOVE_BETWEEN_PLACES * step.segment.recent_polygon.radius:
                self._box, self._places, self._next = box, places_on(state), -math.inf
        if (now := start + state.t) >= self._next:
            self._next = self._dependence.next_critical_time(now, start + self._t_end, self._places)
        self._is_burst &= state.t < self._searched
        reach = state.t + 4 * step.segment.next_dt * state.units.time
        while not self._is_burst and self._searched <= reach:
            since = max(self._searched, state.t)
            self._searched, self._is_burst = self._dependence.next_burst(state, since)
        step.next_stop = min(self._next * (1 + _OVERSHOOT) - start, self._searched)


def places_on(state: Snapshot) -> Array:
    """A few nodes along the curve, and those where a coordinate is extreme."""
    return (state.samples.representative().x - state.units.origin) / state.units.length


# --------------------------------------------------------------------------------------------------
# Keeps a step from carrying the curve across a thin obstacle.

# Both are fractions of length / 2π: the default limit on a node's move in one step, and the move in
# a fixed step that draws a warning.
_USUAL_MOVE, _LONG_FIXED_STEP = 5e-4, 0.01


class DisplacementLimit(Monitor):
    """Asks for steps that move no node by more than `max_move`. With fixed steps it only warns."""

    def __init__(self, max_move: float | None, fixed_steps: bool) -> None:
        self._max_move, self._fixed_steps, self._longest = max_move, fixed_steps, 0.0

    def observe(self, step: Step) -> None:
        old, new = step.old, step.new
        size = max(step.record.observations.largest_radius, new.polygon.radius)
        moved = float(np.linalg.norm(new.scaled_x - old.scaled_x, axis=1).max())
        self._longest = max(self._longest, moved / size)
        if moved:
            allowed = self._max_move / new.units.length if self._max_move else _USUAL_MOVE * size
            step.limit_next_step(0.9 * step.segment.dt * new.units.time * allowed / moved)

    def finish(self, step: Step) -> None:
        if self._fixed_steps and self._longest > _LONG_FIXED_STEP:
            step.warn(
                WarningKind.THIN_OBSTACLE,
                f"The flow switches on position, and one step moved the curve by "
                f"{self._longest:.0%} of its radius, so it may have crossed a thin obstacle. Use a "
                "smaller dt, or BDF.",
            )
