"""`fem-curves sweep`, which runs a case file for each combination of values in its [sweep] table.

Under `mpiexec` the ranks share the cases, and only rank 0 prints.
"""

from argparse import Namespace
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

from fem_curves.cli.messages import default_output, exit_status, say
from fem_curves.process.progress import progress
from fem_curves.sweeps import entry_point

# A dry run warns if the sweep will write more than this many bytes.
_LARGE = 20e6


def sweep(args: Namespace) -> int:
    comm = entry_point.ready()
    from fem_curves.sweeps.job import checked_sweep
    from fem_curves.sweeps.one_case import RERUN, describe, saved_outcome
    from fem_curves.sweeps.table import RESULTS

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

        rows = entry_point.sweep(args.case, out, comm=comm, plots=not args.no_plots, progress=show)
    if comm.rank:
        # Some launchers combine the ranks' statuses, or kill the job at the first that fails.
        return 0
    tally = Counter(row["status"] for row in rows)
    print(f"{len(rows)} cases: {', '.join(f'{n} {status}' for status, n in tally.items())}")
    print(f"Results: {out / RESULTS}")
    if repeated := sum(RERUN in row for row in rows):
        say(f"{repeated} of them ran again on an adaptive mesh; see the column {RERUN}.")
    if doubtful := sum(bool(row.get("warnings")) for row in rows):
        say(f"warning: {doubtful} of them have warnings; see that column.")
    return exit_status(tally)
