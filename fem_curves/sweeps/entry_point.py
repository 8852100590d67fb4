"""`fc.sweep`. It loads the rest only once FEniCSx has started on every rank."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from fem_curves.process.fenicsx import require_fenicsx
from fem_curves.process.launcher import world
from fem_curves.process.ranks import on_every_rank


def sweep(
    case: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str],
    *,
    comm: Any = None,
    plots: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> list[dict[str, Any]]:
    """Run every combination in a case's [sweep] table, and return the rows of results.csv.

    Call it on every rank. Cases that `out` already holds are skipped or resumed.

    Args:
        case: A case file, or its tables as a dict.
        out: The folder for results.csv, the summary plot and the cases' run folders.
        comm: The mpi4py communicator to work on. By default, the world.
        plots: Whether to draw the summary plot.
        progress: Called on rank 0 with the number of cases done and the number in all.
    """
    comm = ready(comm)
    from fem_curves.sweeps.job import run_sweep

    return run_sweep(case, Path(out), comm, plots, progress)


def ready(comm: Any = None) -> Any:
    """The communicator, once FEniCSx has started on all of its ranks."""
    comm = world() if comm is None else comm
    on_every_rank(comm, require_fenicsx)
    return comm
