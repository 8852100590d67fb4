"""Measures the errors and the orders of convergence of a flow, by a manufactured solution.

The user chooses a function x(ρ, t). `fem/manufactured.py` adds to the flow's equations the forcing
that makes x their exact solution. This module solves the forced problem on several meshes, and
compares the results with x and with the paper's second unknown, y = x_ρρ / |x_ρ|².
"""

from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from fem_curves.apps.messages import default_output
from fem_curves.errors import InputError, integer, one_of
from fem_curves.fem.manufactured import ExactSolution, ManufacturedForm, check_ends, initial_curve
from fem_curves.fem.problem import Problem
from fem_curves.flows import CurveDiffusion, ElasticFlow
from fem_curves.geometry.mesh import Array
from fem_curves.model.ends import End
from fem_curves.model.flow import Flow, declared_fields, has_numpy_velocity
from fem_curves.model.geometry import Expr
from fem_curves.model.model import CurveModel
from fem_curves.run.launch import run_plan
from fem_curves.run.loop import Hooks, Monitor, Step
from fem_curves.run.outcomes import Status
from fem_curves.run.plan import Plan, make_plan
from fem_curves.run.progress import progress
from fem_curves.run.settings import Fixed
from fem_curves.run.state import Callback, State
from fem_curves.stepping.bdf import BDF
from fem_curves.stepping.fixed_steps import SemiImplicit
from fem_curves.stepping.scheme import Scheme
from fem_curves.storage.layout import mixed_table, write_whole

NORMS = ("x_L2", "x_H1", "y_L2", "y_H1")


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """The result of `convergence`: the errors on each mesh, and the orders that they imply.

    Printing it shows a table.

    Attributes:
        nodes: The number of nodes J of each mesh, in increasing order. An open curve has J + 1.
        errors: For each norm, an array with the largest error over time on each mesh. The keys
            are `x_L2`, `x_H1`, `y_L2` and `y_H1`, and `NAME_L2` and `NAME_H1` for each field that
            has an exact solution. The norms are taken over the parameter ρ in [0, 1].
    """

    nodes: tuple[int, ...]
    errors: dict[str, Array]

    @property
    def orders(self) -> dict[str, Array]:
        """The experimental orders of convergence (EOC), with the same keys as `errors`.

        Each array has one entry for each pair of successive meshes: log(e₁ / e₂) / log(J₂ / J₁).
        """
        refinement = np.diff(np.log(self.nodes))
        return {name: -np.diff(np.log(error)) / refinement for name, error in self.errors.items()}

    def to_csv(self) -> str:
        """Return the table as CSV text, with J and then the error and the order of each norm."""
        header = ["J", *(column for name in self.errors for column in (name, f"{name}_order"))]
        return mixed_table(header, self._rows("{!r}", "{!r}", ""))

    def to_latex(self) -> str:
        """Return the table as the text of a LaTeX `tabular` environment."""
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
        """Yield the formatted cells of each mesh's row. The first row has `no_order` as orders."""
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
    """Measure a flow's errors and orders of convergence against a manufactured solution.

    A forcing term is added to the flow so that `exact` solves it. The forced problem is then solved
    on each mesh, and compared with `exact` at every time step.

    Args:
        flow: The flow to verify. It must not have a `numpy_velocity`.
        exact: The solution, as a function `exact(rho, t)` that returns a UFL vector. For a closed
            curve it must have period 1 in `rho`.
        t_end: The end time. Each error is the largest at any step up to this time.
        nodes: The number of nodes of each mesh.
        degree: The polynomial degree of the elements.
        scheme: The time scheme, or a function that returns a scheme for the element size
            h = degree / nodes. The default is `BDF(tol=1e-11)`, so that the errors are those of
            the mesh.
        start: How the discrete initial curve is made: "interpolated" or "projected", as in
            `evolve`.
        lumped: Whether to integrate the forcing by nodal quadrature (mass lumping), as the paper
            does. This is only for closed curves and flows without fields.
        gauss_points: The number of Gauss points in each element for the norms. The default,
            degree + 4, is enough to give the true norms.
        callback: A function that is called with the `State` of each step, as in `evolve`.
        fields: The exact solution for each of the flow's fields, by name, as a function of `rho`
            and `t`. A field that is left out has the exact solution zero.
        ends: For an open curve, the condition at both ends or a pair of conditions, which `exact`
            must satisfy. Each mesh then has one node more than `nodes` says.

    Returns:
        A `Convergence`, with the errors and the orders.

    Raises:
        InputError: If an argument is invalid, if `exact` is not periodic or violates the end
            conditions, or if a run ends before `t_end`.

    Example:
        Linear elements converge with order 2 in L² and with order 1 in H¹.

        >>> import fem_curves as fc
        >>> import ufl
        >>> def exact(rho, t):
        ...     angle = 2 * ufl.pi * rho
        ...     return (1 + t) * ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
        >>> study = fc.convergence(fc.CurveDiffusion(), exact, t_end=0.1, nodes=[32, 64])
        >>> print(study.orders["x_L2"].round(1), study.orders["x_H1"].round(1))
        [2.] [1.]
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
    pair: Any = ends if isinstance(ends, tuple | list) else (ends, ends)
    # No forcing is derived for a flux, so the exact solution decides what passes a fixed end.
    pair = [replace(k, flux="free") if getattr(k, "flux", 0) is None else k for k in pair]
    plans = [
        make_plan(
            initial_curve(exact, count, closed=ends is None),
            flow,
            t_end,
            scheme=scheme(degree / count) if callable(scheme) else scheme or BDF(tol=1e-11),
            degree=degree,
            save_at=(),
            start=start,
            ends=ends and pair,
            mesh=Fixed(),
        )
        for count in meshes
    ]
    if plans[0].model.ends:
        check_ends(exact, plans[0].model.boundary, t_end)
    make_form = partial(ManufacturedForm, exact, fields or {}, lumped)
    errors = np.array([_largest_errors(plan, make_form, points, callback) for plan in plans])
    names = [*NORMS, *(f"{name}_{norm}" for name in fields or () for norm in ("L2", "H1"))]
    return Convergence(meshes, dict(zip(names, errors.T, strict=True)))


def _largest_errors(
    plan: Plan[CurveModel],
    make_form: Callable[..., ManufacturedForm],
    gauss_points: int,
    callback: Callback | None,
) -> Array:
    """Run the forced problem on one mesh, and return the largest error in each norm."""
    problem = plan.problem(make_form)
    errors = _ErrorMonitor(problem, gauss_points)
    result = run_plan(plan, Hooks(callback), lambda _: [errors], problem=problem)
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if result.status != Status.FINISHED:
        raise InputError(
            f"The run with {plan.model.mesh.nodes} nodes ended as {result.status}: "
            f"{result.message}. Use more nodes, a shorter time or a smoother exact solution."
        )
    return errors.largest


class _ErrorMonitor(Monitor):
    """Records the largest L² and H¹ norms, over all steps, of the errors in x, y and the fields."""

    def __init__(self, problem: Problem, gauss_points: int) -> None:
        self._problem = problem
        squares = partial(ManufacturedForm.squared_errors, gauss_points=gauss_points)
        self._squares = problem.assemblers("errors", squares).values()
        self.largest = np.zeros(len(self._squares))

    def observe(self, step: Step) -> None:
        at = self._problem.at(step.new.t, step.new.unknowns)
        # Each row is (∫|e|², ∫|e_ρ|²), so its cumulative sums are the squared L² and H¹ norms.
        squares = np.reshape([square.scalar(at) for square in self._squares], (-1, 2))
        self.largest = np.maximum(self.largest, np.sqrt(squares.cumsum(axis=1)).ravel())


# --------------------------------------------------------------------------------------------------
# The paper's two convergence experiments, which `fem-curves convergence` reproduces.
#
# They are named "curve-diffusion" and "elastic". In both, the exact solution is a circle with
# unevenly spaced nodes, and the semi-implicit scheme takes steps of dt = h².

# The errors that the paper prints, for each number of nodes, in the order of `NORMS`.
_PRINTED = {
    "curve-diffusion": {
        32: (3.5628e-03, 7.2517e-01, 3.9471e-03, 3.8423e-01),
        64: (8.4301e-04, 3.6239e-01, 9.3626e-04, 1.9102e-01),
        128: (2.0763e-04, 1.8117e-01, 2.3080e-04, 9.5376e-02),
        256: (5.1709e-05, 9.0582e-02, 5.7493e-05, 4.7671e-02),
        512: (1.2915e-05, 4.5291e-02, 1.4360e-05, 2.3834e-02),
    },
    "elastic": {
        32: (3.5251e-03, 4.7691e-01, 4.5301e-03, 3.8484e-01),
        64: (8.3378e-04, 2.3843e-01, 1.0831e-03, 1.9109e-01),
        128: (2.0533e-04, 1.1921e-01, 2.6766e-04, 9.5385e-02),
        256: (5.1137e-05, 5.9606e-02, 6.6721e-05, 4.7672e-02),
        512: (1.2772e-05, 2.9803e-02, 1.6668e-05, 2.3834e-02),
    },
}


def _uneven_circle(rho: Expr) -> Expr:
    """The unit circle, with the non-uniform parameterisation of the paper's equation (6.4)."""
    g = 2 * ufl.pi * rho + 0.1 * ufl.sin(2 * ufl.pi * rho)
    return ufl.as_vector([ufl.cos(g), ufl.sin(g)])


def _moving_circle(rho: Expr, t: Expr) -> Expr:
    """The paper's solution (6.3) for forced curve diffusion: a circle that moves and grows."""
    return ufl.as_vector([t**2, t**2]) + (1 + t**3) * _uneven_circle(rho)


def _growing_circle(rho: Expr, t: Expr) -> Expr:
    """The paper's solution (6.6) for elastic flow: a circle with the radius (1 + 2t)^¼."""
    return (1 + 2 * t) ** 0.25 * _uneven_circle(rho)


_EXPERIMENTS = {
    "curve-diffusion": (CurveDiffusion(), _moving_circle),
    "elastic": (ElasticFlow(), _growing_circle),
}


def computed_table(
    name: str,
    nodes: Sequence[int],
    start: str = "interpolated",
    exact_norms: bool = False,
    callback: Callback | None = None,
) -> Convergence:
    """Run the experiment `name` on meshes with these numbers of `nodes`.

    The defaults reproduce the printed numbers: the initial curve is interpolated, and the norms use
    two Gauss points in each element. `exact_norms` gives the true norms instead.
    """
    return convergence(
        *_EXPERIMENTS[name],
        nodes=nodes,
        scheme=lambda h: SemiImplicit(dt=h**2),
        start=start,
        lumped=True,
        gauss_points=None if exact_norms else 2,
        callback=callback,
    )


def published_table(name: str, nodes: Sequence[int]) -> Convergence:
    """The paper's table for the experiment `name`, with only the rows whose J is in `nodes`."""
    rows = {count: _PRINTED[name][count] for count in nodes if count in _PRINTED[name]}
    columns = np.reshape(list(rows.values()), (-1, len(NORMS))).T
    return Convergence(tuple(rows), dict(zip(NORMS, columns, strict=True)))


# --------------------------------------------------------------------------------------------------
# `fem-curves convergence`, which computes one of the paper's tables of errors.
#
# It prints that table, the published one, and their relative differences.


def convergence_command(args: Namespace) -> int:
    """Run the command. `args` has its flags, which `main.py` defines and explains."""
    plot = Path(args.plot or default_output(f"convergence-{args.flow}.png", fresh=True))
    one_of("type of file", plot.suffix.lower(), (".png", ".pdf", ".svg"))
    for file in filter(None, (args.csv, args.latex)):
        Path(file).parent.mkdir(parents=True, exist_ok=True)

    with progress(args.flow) as report:

        def callback(state: State) -> None:
            report(state.t, lambda: f"J = {len(state.points)}, t = {state.t:.3f}")

        computed = computed_table(args.flow, args.nodes, args.start, args.exact_norms, callback)
    published = published_table(args.flow, computed.nodes)
    print(f"Computed\n{computed}")
    if published.nodes:
        print(f"\nIn the paper\n{published}\n\nComputed against the paper")
    for row, nodes in enumerate(published.nodes):
        k = computed.nodes.index(nodes)
        ratios = (computed.errors[name][k] / error[row] for name, error in published.errors.items())
        print(f"{nodes:5}" + "".join(f"{ratio - 1:+12.3%}      " for ratio in ratios).rstrip())

    for file, text in ((args.csv, computed.to_csv()), (args.latex, computed.to_latex())):
        if file:
            write_whole(Path(file), text)
    if not args.no_plots:
        from fem_curves.viz.plots import plot_convergence

        plot_convergence(
            (computed.nodes, computed.errors), (published.nodes, published.errors), plot
        )
        print(f"\nPlot: {plot}")
    return 0
