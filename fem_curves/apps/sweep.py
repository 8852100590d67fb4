"""`fc.sweep` and `fem-curves sweep`, which run a case for each combination of values."""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from fem_curves.apps.messages import default_output, exit_status, say
from fem_curves.run.progress import progress
from fem_curves.startup import on_every_rank, require_fenicsx, world

# --------------------------------------------------------------------------------------------------
# The public function `sweep`.
#
# The rest of the sweep's code is imported only after FEniCSx has started on every rank, so that a
# failure to start on one rank is raised on all, and leaves no rank waiting.


def sweep(
    case: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str],
    *,
    comm: Any = None,
    plots: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> list[dict[str, Any]]:
    """Run every combination of the values in a case's [sweep] table, and tabulate the results.

    Under MPI, call this function on every rank. Each case is run by one rank. If `out` holds an
    earlier sweep, its completed cases are skipped and its unfinished cases are resumed. A case that
    fails is recorded in its row, and the other cases go on.

    Args:
        case: The path of a case file, or its tables as a dictionary.
        out: The folder for results.csv, the summary plot and the cases' run folders.
        comm: The mpi4py communicator to work on. The default is `COMM_WORLD`.
        plots: Whether to draw the summary plot.
        progress: A function that is called on rank 0 with the number of cases that are done and
            the total number.

    Returns:
        The rows of results.csv, on every rank, with one dictionary for each case. A row has the
        swept keys, `status`, `message` and `folder`, which is relative to `out`. A case that ran
        adds `warnings`, `seconds`, `steps` and its final diagnostics. `docs/sweeps.md` lists all
        the columns.

    Raises:
        InputError: If the settings of any case are invalid, which is checked before any case
            runs, or if `out` cannot be written or is in use by another process.
        SetupError: If FEniCSx cannot start on some rank.
        RuntimeError: If another rank fails outside a case.

    Example:
        >>> import fem_curves as fc
        >>> case = {
        ...     "curve": {"shape": "circle", "nodes": 32},
        ...     "flow": {"name": "elastic"},
        ...     "run": {"t_end": 0.1},
        ...     "sweep": {"flow.lam": [0.0, 2.0]},
        ... }
        >>> for row in fc.sweep(case, "lam_sweep", plots=False):
        ...     print(row["flow.lam"], row["status"], round(row["length"], 1))
        0.0 finished 6.6
        2.0 finished 5.3
    """
    comm = ready(comm)
    from fem_curves.apps.sweep_job import run_sweep

    return run_sweep(case, Path(out), comm, plots, progress)


def ready(comm: Any = None) -> Any:
    """Start FEniCSx on every rank of `comm`, by default `COMM_WORLD`, and return `comm`."""
    comm = world() if comm is None else comm
    on_every_rank(comm, require_fenicsx)
    return comm


# --------------------------------------------------------------------------------------------------
# `fem-curves sweep`, which runs a case file for each combination of values in its [sweep] table.
#
# Under `mpiexec` the ranks share the cases, and only rank 0 prints.

# A dry run warns if the sweep will write more than this many bytes.
_LARGE = 20e6


def sweep_command(args: Namespace) -> int:
    comm = ready()
    from fem_curves.apps.sweep_cases import describe, saved_outcome
    from fem_curves.apps.sweep_job import RESULTS, checked_sweep

    out = Path(args.out) if args.out else default_output(Path(args.case).stem, fresh=False)
    if args.dry_run:
        _, choices, _, names, (size, files) = checked_sweep(args.case, out, comm)
        if comm.rank == 0:
            for choice, name in zip(choices, names, strict=True):
                print(f"{'done ' if saved_outcome(out / name) else 'to do'}  {describe(choice)}")
            print(f"{len(choices)} cases")
            if size > _LARGE:
                say(
                    f"They will leave very roughly {size / 1e6:,.0f} MB in {files:,} files. With "
                    "save_at = [] in [run], each keeps only its first and its last curve."
                )
        return 0

    with progress("sweep") if comm.rank == 0 else nullcontext() as report:

        def show(done: int, total: int) -> None:
            if report:
                report(done / total, lambda: f"{done} of {total} cases done")

        rows = sweep(args.case, out, comm=comm, plots=not args.no_plots, progress=show)
    if comm.rank:
        # Some launchers combine the ranks' statuses, or kill the job at the first that fails.
        return 0
    tally = Counter(row["status"] for row in rows)
    print(f"{len(rows)} cases: {', '.join(f'{n} {status}' for status, n in tally.items())}")
    print(f"Results: {out / RESULTS}")
    if doubtful := sum(bool(row.get("warnings")) for row in rows):
        say(f"warning: {doubtful} of them have warnings; see that column.")
    return exit_status(tally)
