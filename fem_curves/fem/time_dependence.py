"""Finds the times at which a flow or an end condition that reads the time changes its behaviour.

Error control sees a coefficient only where a step lands, and so a step could pass over a whole
burst. But a burst is written with operators that each mark a time within it: a condition switches,
a `min_value` changes sides, t − t₀ changes sign, or a sine completes a quarter period. If a step
lands on each of these critical times, error control can do the rest.

No formula can be read off a `numpy_velocity`, or off an operator in which the time meets a field or
the curve's shape. Such a law is sampled instead, at a frozen state and about a thousand times.
"""

import dis
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from fem_curves.fem.problem import Problem
from fem_curves.fem.symbol import Forms
from fem_curves.fem.units import T_LAGGED
from fem_curves.fem.weak_form import WeakForm
from fem_curves.geometry.measures import largest
from fem_curves.geometry.mesh import Array
from fem_curves.model.geometry import Expr
from fem_curves.model.numpy_evaluation import NumpyFunction, Placeholders, entry_by_entry

_LITERALS = classes.ConstantValue, classes.MultiIndex, classes.Label
# The number of times that are tried in the first search, and in each refinement of it.
_FIRST_SAMPLES, _FINER_SAMPLES = 400, 33
# A sampled law is tried at so many times in a run, and at so many of those with one frozen state.
_SAMPLES_OF_A_RUN, _SAMPLES_OF_A_STATE = 1024, 64
# Only these operators can turn a steady change of their operands into a burst.
_SHARP = classes.MathFunction, classes.Condition, classes.MinValue, classes.MaxValue, classes.Abs


class TimeDependence:
    """The coefficients of a problem that depend on the time. It is false if there are none.

    All times are in the user's units. Critical times are on the flow's clock. The times of a
    sampled law are on the run's, which ends at `t_end`, and for a piece starts at its cut.
    `forms` are those of the run's scheme.
    """

    def __init__(self, problem: Problem, forms: Forms, t_end: float) -> None:
        self._problem, self._forms, self._t_end = problem, forms, t_end
        self._is_mixed = any(each.has(_mixes_in_the_time) for each in problem.problems)
        self._is_sampled = self._is_mixed or any(
            each.has_numpy_velocity and _reads_t(each.flow) for each in problem.problems
        )
        self._coefficients: list[tuple[NumpyFunction, Mapping[str, Any]]] = [
            (function, {"constants": each.at(0.0, each.mesh.rows()).constants})
            for each in problem.problems
            if not each.is_built_in
            for function in each.derived(_coefficients_in_time)
        ]
        ends = problem.end_conditions
        self._coefficients += [end.law.in_time() for end in ends if end.law.reads_time]
        self._sizes: list[Array | float] = [0.0] * len(self._coefficients)
        self._unit = problem.units.time

    def __bool__(self) -> bool:
        return bool(self._coefficients) or self._is_sampled

    def next_burst(self, state: Any, since: float) -> tuple[float, bool]:
        """Look for a sharp bend of a sampled law after `since`, with the `Snapshot` frozen.

        Returns:
            The time up to which there is none, and whether there is one at that time.
        """
        if not self._is_sampled or len(times := self._sample_times(since, _SAMPLES_OF_A_STATE)) < 3:
            return math.inf, False
        residuals = self._residuals(state, times)
        before, here = next(residuals), next(residuals)
        for t, after in zip(times[1:], residuals, strict=False):
            bend = largest(before - 2 * here + after)
            if bend > 0.1 * largest(after - before) + 1e-13 * largest(here):
                return float(t), True
            before, here = here, after
        return float(times[-2]), False

    def strongest_time(self, state: Any) -> float | None:
        """When a sampled law will differ most from that at the `Snapshot`, or None if it won't."""
        if not self._is_sampled:
            return None
        times = np.append(state.t, self._sample_times(state.t, _SAMPLES_OF_A_RUN)[1:])
        now = next(self._residuals(state, times))
        changes = [largest(each - now) for each in self._residuals(state, times)]
        return float(times[np.argmax(changes)]) if max(changes) > 1e-13 * largest(now) else None

    def is_over(self, state: Any, places: Array) -> bool:
        """Whether the law stays as it is at the `Snapshot`, until the run ends."""
        times = state.units.start + np.array([state.t, min(self._t_end, 1e30 * self._unit)])
        for function, given in self._coefficients:
            given = {**given, "t": times, "x": places[:, None]}
            now, last = function.stacked(given, (len(places), 2)).swapaxes(0, 1)
            if not np.allclose(now, last, rtol=1e-12, atol=0):
                return False
        has_critical_times = self.next_critical_time(times[0], times[1], places) < math.inf
        return not has_critical_times and self.strongest_time(state) is None

    def _sample_times(self, t: float, count: int) -> Array:
        """Equally spaced times, of which only the first is not later than `t`."""
        span = self._t_end if self._t_end < math.inf else max(t, self._unit)
        spacing = span / _SAMPLES_OF_A_RUN
        times = spacing * (math.floor(t / spacing + 1e-9) + np.arange(count + 2))
        needed = max(2, int(np.searchsorted(times, self._t_end)) + 1)
        return np.asarray(np.minimum(times[:needed], self._t_end))

    def _residuals(self, state: Any, times: Array) -> Iterator[Array]:
        """At each of the `times`, the residual, or the velocity alone if only that is sampled."""
        problem = self._problem.on(state.mesh)
        form = self._forms(problem)["residual"]
        at = problem.at(state.t, state.unknowns, moving=True)
        for t in times.tolist():
            problem.update(at, t, t, 1.0)
            if self._is_mixed:
                form.add_vector(at, residual := np.zeros(state.unknowns.size))
            yield residual if self._is_mixed else at.given.ravel().copy()

    def next_critical_time(self, t: float, latest: float, places: Array) -> float:
        """The first critical time after `t` and before `latest`, or infinity if there is none.

        A coefficient that also reads x is followed at these `places`, in the solver's units.
        """
        span = min(latest - t, 1e30 * self._unit)
        if not (self._coefficients and span > 0):
            return math.inf
        offsets = np.geomspace(1e-12 * min(span, abs(t) or self._unit), span, _FIRST_SAMPLES)
        times = t + np.append(0, offsets)
        changes = self._changes(times, places, is_first_search=True)
        if not changes.any():
            return math.inf
        while True:
            before, after = times[changes.argmax() :][:2]
            if after - before <= 1e-13 * max(abs(after), 1e-200):
                return float(after)
            times = np.linspace(before, after, _FINER_SAMPLES)
            if not (changes := self._changes(times, places, is_first_search=False)).any():
                return float(after)

    def _changes(self, times: Array, places: Array, is_first_search: bool) -> Any:
        """Whether there is a critical time between each of the `times` and the next."""
        changes, shape = np.zeros(len(times) - 1, bool), (len(places), len(times))
        for k, (function, given) in enumerate(self._coefficients):
            given = {**given, "t": times, "x": places[:, None]}
            switches, quarter_periods = function.regimes(given, shape)
            switches = _without_ties(switches, leading_too=is_first_search)
            changes |= np.diff(switches, axis=1).any(axis=(0, 2))
            oscillates = np.diff(quarter_periods, axis=1).any(axis=(0, 2))
            if is_first_search and oscillates.any():
                # An oscillation does not count if its amplitude is zero, or has died away.
                values = np.nan_to_num(function.stacked(given, shape))
                self._sizes[k] = np.maximum(self._sizes[k], np.abs(values[:, 0]).max(axis=0))
                with np.errstate(over="ignore"):
                    varies = np.abs(np.diff(values, axis=1)) > 1e-15 * self._sizes[k]
                oscillates &= varies.any(axis=(0, 2))
            changes |= oscillates
        return changes


def _without_ties(signs: Any, leading_too: bool) -> Any:
    """Give each tie in the `signs` of comparisons the sign that it follows in time, along axis 1.

    A tie alone is no switch: rounding errors make a tiny quantity flicker between zero and not
    zero. With `leading_too`, ties at the start get the first sign after them.
    """
    is_definite = signs != 0
    latest = np.where(is_definite, np.arange(signs.shape[1])[:, None], 0)
    latest = np.maximum.accumulate(latest, axis=1)
    if leading_too:
        latest = np.maximum(latest, is_definite.argmax(axis=1)[:, None])
    return np.take_along_axis(signs, latest, axis=1)


def _reads_t(flow: Any) -> bool:
    """Whether the code of `numpy_velocity` may read its argument t, which a wrapper always may."""
    code = getattr(flow.numpy_velocity, "__code__", None)
    if not code or code.co_argcount < 3 or not hasattr(flow.numpy_velocity, "__self__"):
        return True
    names = (each.argval for each in dis.get_instructions(code))
    return any(code.co_varnames[1] in (k if isinstance(k, tuple) else (k,)) for k in names)


def _mixes_in_the_time(weak: WeakForm) -> bool:
    """Whether a `_SHARP` operator reads both the time and a field or a derivative of x."""
    timed: set[Expr] = set()
    evolving: set[Expr] = set()
    for part in weak.residual(weak.state, weak.semidiscrete_state()).integrals():
        for node in unique_post_traversal(part.integrand()):
            operands, name = node.ufl_operands, _name_of(node, weak)
            if name == ("t", None) or timed.intersection(operands):
                timed.add(node)
            is_unknown = isinstance(node, ufl.Coefficient | classes.Grad)
            if not name and (is_unknown or evolving.intersection(operands)):
                evolving.add(node)
            if isinstance(node, _SHARP) and node in timed and node in evolving:
                return True
    return False


def _coefficients_in_time(weak: WeakForm) -> list[NumpyFunction]:
    """The largest parts of the equations that read the time, and otherwise only x and constants."""
    residual = weak.residual(weak.state, weak.semidiscrete_state())
    forms, functions = [residual, *weak.constraint_values(weak.state)], []
    integrands = (part.integrand() for form in forms for part in form.integrals())
    for part in dict.fromkeys(k for each in integrands for k in _parts_in_time(each, weak)):
        slots, values = Placeholders(), {}
        entries = [entry_by_entry(part[k] if k else part) for k in np.ndindex(part.ufl_shape)]
        for node in (node for entry in entries for node in unique_post_traversal(entry)):
            if node not in values and (name := _name_of(node, weak)):
                values[node] = slots.scalar(*name)
        try:
            functions.append(slots.function_of(*(ufl.replace(k, values) for k in entries)))
        except ValueError:  # The part has an operator that NumPy lacks, so it cannot be followed.
            continue
    return functions


def _name_of(node: Expr, weak: WeakForm) -> tuple[str, int | None] | None:
    """The name and the index of an entry of x or of the Constant, or None for any other node."""
    if isinstance(node, classes.Indexed):
        whole, (index, *_) = node.ufl_operands
        if whole is weak.constant:
            return ("t", None) if int(index) == T_LAGGED else ("constants", int(index))
        is_x = isinstance(index, classes.FixedIndex) and int(index) < weak.space.mesh.dimension
        if whole is weak.space.unknowns and is_x:
            return "x", int(index)
    return None


def _parts_in_time(integrand: Expr, weak: WeakForm) -> Iterator[Expr]:
    """The parts of one integrand for `_coefficients_in_time`."""
    known: set[Expr] = set()
    timed: set[Expr] = set()
    for node in unique_post_traversal(integrand):
        operands, name = node.ufl_operands, _name_of(node, weak)
        is_plain = operands and not isinstance(node, classes.Grad | classes.Restricted)
        if name or isinstance(node, _LITERALS) or (is_plain and known.issuperset(operands)):
            known.add(node)
            if name == ("t", None) or timed.intersection(operands):
                timed.add(node)
        else:
            yield from (k for operand in operands for k in _as_numbers(operand, timed))


def _as_numbers(node: Expr, timed: set[Expr]) -> Iterator[Expr]:
    """`node` as expressions that have values by themselves, if it is among the `timed` nodes."""
    if node in timed and isinstance(node, classes.Condition):
        yield ufl.conditional(node, 1, 0)
    elif node in timed and node.ufl_free_indices:
        yield from (k for operand in node.ufl_operands for k in _as_numbers(operand, timed))
    elif node in timed:
        yield node
