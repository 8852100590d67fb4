"""Reads the arguments, hands over to a command, and turns mistakes into messages."""

import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from fem_curves.cli.arguments import parse
from fem_curves.cli.exit_statuses import BAD_INPUT, INTERRUPTED

_MODULES = {"resume": "run", "plot": "pictures"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run `fem-curves` with these arguments, and return its exit status."""
    args = parse(list(sys.argv[1:] if argv is None else argv))
    # Before NumPy loads. The matrices are tiny, and threads would fight the other ranks.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if argv is None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        del sys.argv[1:]  # Or PETSc and DOLFINx would read them as their own.
    with warnings.catch_warnings():
        return _dispatch(args)


def _dispatch(args: Namespace) -> int:
    from fem_curves.cli.messages import report_warnings, say
    from fem_curves.errors import InputError, SetupError
    from fem_curves.process.launcher import launched_as

    rank, size = launched_as()
    report_warnings()
    try:
        if size > 1 and args.command != "sweep":
            from fem_curves.process.fenicsx import require_fenicsx

            require_fenicsx()  # MPI expects every process to join in, and to leave in order.
            if rank:
                return 0
            say(f"Running once, not {size} times. To use many ranks, see `fem-curves sweep`.")
        module = import_module(f"fem_curves.cli.{_MODULES.get(args.command, args.command)}")
        status: int = getattr(module, args.command)(args)
    except (InputError, SetupError, OSError) as error:
        if rank == 0:
            say(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    return status
