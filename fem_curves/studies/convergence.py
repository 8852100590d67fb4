"""Errors and orders of any flow against a manufactured solution."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fem_curves.curves.elements import Array
from fem_curves.errors import InputError, integer
from fem_curves.fem.manufactured import ExactSolution, ManufacturedForm, check_ends, initial_curve
from fem_curves.fem.problem import Problem
from fem_curves.flows.base import Flow
from fem_curves.flows.ends import End
from fem_curves.flows.fields import declared_fields
from fem_curves.flows.interface import has_numpy_velocity
from fem_curves.runs.ending import Status
from fem_curves.runs.monitors.defaults import watched_run
from fem_curves.runs.plan import Plan, make_plan
from fem_curves.runs.state import Callback
from fem_curves.runs.step import Monitor, Step
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.scheme import Scheme
from fem_curves.storage.files import mixed_table

NORMS = ("x_L2", "x_H1", "y_L2", "y_H1")


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """The largest errors over time, for each number of nodes."""

    nodes: tuple[int, ...]
    #: By name: x_L2, x_H1, y_L2 and y_H1, and the same for fields.
    errors: dict[str, Array]

    @property
    def orders(self) -> dict[str, Array]:
        """The order of convergence between each mesh and the next."""
        refinement = np.diff(np.log(self.nodes))
        return {name: -np.diff(np.log(error)) / refinement for name, error in self.errors.items()}

    def to_csv(self) -> str:
        header = ["J", *(column for name in self.errors for column in (name, f"{name}_order"))]
        return mixed_table(header, self._rows("{!r}", "{!r}", ""))

    def to_latex(self) -> str:
        names = [name.removesuffix("_L2").replace("_", r"\_") for name in list(self.errors)[::2]]
        norms = (rf"$\|{v} - {v}_h\|_{k}$ & EOC" for v in names for k in "01")
        lines = [" & ".join(["$J$", *norms]) + r" \\ \hline"]
        lines += [" & ".join(row) + r" \\" for row in self._rows("{:.4e}", "{:.2f}", "---")]
        return "\n".join(
            [r"\begin{tabular}{r" + "|cc" * len(self.errors) + "}", *lines, r"\end{tabular}", ""]
        )

    def __repr__(self) -> str:
        header = f"{'J':>5}" + "".join(f"{name:>12} order" for name in self.errors)
        rows = self._rows("{:12.4e}", "{:6.2f}", " " * 6)
        return "\n".join([header, *(f"{row[0]:>5}{''.join(row[1:])}" for row in rows)])

    def _rows(self, error_format: str, order_format: str, no_order: str) -> Iterator[list[str]]:
        orders = self.orders
        for k, nodes in enumerate(self.nodes):
            row = [str(nodes)]
            for name, errors in self.errors.items():
                row.append(error_format.format(float(errors[k])))
                row.append(order_format.format(float(orders[name][k - 1])) if k else no_order)
            yield row


def convergence(
    flow: Flow,
    exact: ExactSolution,
    t_end: float = 1.0,
    *,
    nodes: Sequence[int] = (24, 48, 96),
    degree: int = 1,
    scheme: Scheme | Callable[[float], Scheme] | None = None,
    start: str = "interpolated",
    lumped: bool = False,
    gauss_points: int | None = None,
    callback: Callback | None = None,
    fields: Mapping[str, ExactSolution] | None = None,
    ends: End | tuple[End, End] | None = None,
) -> Convergence:
    """Force `flow` so that `exact(rho, t)`, a UFL vector, solves it, and measure the errors.

    Args:
        flow: Any flow.
        exact: The solution, with period 1 in `rho`.
        t_end: The errors are the largest at any step up to this time.
        nodes: The meshes.
        degree: Of the elements.
        scheme: A scheme, or a function from the element size h to one. By default
            `BDF(tol=1e-11)`, so that the errors are those of the mesh.
        start: As in `evolve`.
        lumped: Whether to lump the forcing, as the paper does.
        gauss_points: In each element, for the norms. The default gives the true norms.
        callback: As in `evolve`.
        fields: The exact solution for each of the flow's fields, as a function of `rho` and `t`.
            Those that are left out are forced to be zero.
        ends: For an open curve, which has one node more. `exact` must meet them.
    """
    meshes = tuple(sorted({integer("nodes", count, 3) for count in nodes}))
    points = integer("gauss_points", gauss_points or integer("degree", degree, 1) + 4, 1, 16)
    if has_numpy_velocity(flow):
        raise InputError(
            "No forcing can be derived from a numpy_velocity. Verify the flow without it."
        )
    if lumped and (declared_fields(flow) or ends):
        raise InputError("Lumped forcing is for closed curves, and flows without fields.")
    if not meshes:
        raise InputError("Give at least one number of nodes.")
    plans = [
        make_plan(
            initial_curve(exact, count, closed=ends is None),
            flow,
            t_end,
            scheme=scheme(degree / count) if callable(scheme) else scheme or BDF(tol=1e-11),
            degree=degree,
            save_at=(),
            start=start,
            ends=ends,
        )
        for count in meshes
    ]
    if plans[0].boundary:
        check_ends(exact, plans[0].boundary, t_end)
    kind = partial(ManufacturedForm, exact, fields or {}, lumped)
    errors = np.array([_largest_errors(plan, kind, points, callback) for plan in plans])
    names = [*NORMS, *(f"{name}_{norm}" for name in fields or () for norm in ("L2", "H1"))]
    return Convergence(meshes, dict(zip(names, errors.T, strict=True)))


def _largest_errors(
    plan: Plan,
    kind: Callable[..., ManufacturedForm],
    gauss_points: int,
    callback: Callback | None,
) -> Array:
    problem = plan.problem(kind)
    errors = _Errors(problem, gauss_points)
    result = watched_run(plan, callback, [errors], problem=problem)
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if result.status != Status.FINISHED:
        raise InputError(
            f"The run with {plan.curve.nodes} nodes ended as {result.status}: {result.message}. "
            "Use more nodes, a shorter time or a smoother exact solution."
        )
    return errors.largest


class _Errors(Monitor):
    """Keeps the largest value that the L² and the H¹ norm of each error take."""

    def __init__(self, problem: Problem, gauss_points: int) -> None:
        self._problem = problem
        squares = partial(ManufacturedForm.squared_errors, gauss_points=gauss_points)
        self._squares = problem.assemblers("errors", squares).values()
        self.largest = np.zeros(len(self._squares))

    def observe(self, step: Step) -> None:
        at = self._problem.at(step.new.t, step.new.unknowns)
        squares = np.reshape([square.scalar(at) for square in self._squares], (-1, 2))
        self.largest = np.maximum(self.largest, np.sqrt(squares.cumsum(axis=1)).ravel())
