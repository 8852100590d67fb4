"""Reads the arguments, hands over to a command, and turns mistakes into messages."""

import atexit
import gc
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, TextIO

from fem_curves.cli.arguments import parse
from fem_curves.cli.exit_statuses import BAD_INPUT, INTERRUPTED

_MODULES = {"resume": "run", "plot": "pictures"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run `fem-curves` with these arguments, and return its exit status."""
    args = parse(list(sys.argv[1:] if argv is None else argv))
    # This must be set before NumPy loads. The matrices are tiny, and threads would only compete
    # with the other ranks.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if argv is None:
        # Imports, UFL and Matplotlib make many long-lived objects, so collect garbage less often.
        gc.set_threshold(50_000)
        # Otherwise the interpreter spends half a second on collecting them at exit.
        atexit.register(gc.freeze)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        sys.stdout, sys.stderr = _IgnoresBrokenPipe(sys.stdout), _IgnoresBrokenPipe(sys.stderr)
        # Otherwise PETSc and DOLFINx would read these arguments as their own.
        del sys.argv[1:]
    with warnings.catch_warnings():
        return _dispatch(args)


class _IgnoresBrokenPipe:
    """A stream that ignores a broken pipe, so that a run outlives a reader such as `head`."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with suppress(BrokenPipeError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except BrokenPipeError:  # What is left in the buffer needs somewhere to go.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


def _dispatch(args: Namespace) -> int:
    from fem_curves.cli.messages import report_warnings, say
    from fem_curves.errors import InputError, SetupError
    from fem_curves.process.launcher import launched_as
    from fem_curves.process.ranks import SharedError, end_the_job_at_exit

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
        others_wait = size > 1 and (rank or args.command == "sweep")
        if others_wait and not isinstance(error, SharedError):
            say(f"error: On rank {rank}: {error}")
            end_the_job_at_exit()
        elif rank == 0:
            say(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except Exception:
        end_the_job_at_exit()
        raise
    return status
