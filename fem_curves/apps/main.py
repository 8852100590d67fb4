"""The `fem-curves` command: its grammar, and the step from mistakes to messages.

This module imports nothing heavy, so that `--help` is instant.
"""

import argparse
import atexit
import gc
import os
import re
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, TextIO

from fem_curves import __version__
from fem_curves.errors import BAD_INPUT, INTERRUPTED, InputError, SetupError

_EXIT_STATUS = "Exit status: 0 done, 2 bad input, 3 ended early, 130 interrupted."
_STARTS = ("interpolated", "projected")

_MODULES = {"resume": "run", "plot": "pictures", "demo": "demos"}

#: Flags whose values are read as a case file's. Each entry has the flag's table in a case file, the
#: name of its value if it takes one, and its help.
CASE_FLAGS = {
    "adaptive": ("run", "TOL", "adapt the mesh from the start, to this tolerance (default: 1e-4)"),
    "check": ("run", None, "repeat the run more finely, and estimate its errors"),
    "ends": ("run", "KIND", "pinned, clamped, sliding, free, mirror, on-axis, periodic, or two"),
    "angle": ("run", "DEGREES", "the contact angle of sliding ends (default: 90)"),
    "inside": ("run", "SIDE", "left or right: the material's side, if the curve does not tell"),
    "on": ("run", "SUBSTRATE", 'line, circle, sine-wave, or a table: {name="circle", radius=2}'),
    "end_mobility": ("run", "M", "of sliding ends (default: they take their angle at once)"),
    "force": ("run", "[X,Y]", "on free ends"),
    "flux": ("run", "RATE", "at which material enters through pinned ends, or `free` (default: 0)"),
    "walls": ("run", "SHAPE", "that no end need touch: as for --on, a list, or a network's `box`"),
    "pieces": ("run", None, "cut a plane curve where it touches itself, and go on"),
    "pixel_size": ("curve", "SIZE", "of a pixel: a number, WIDTH,HEIGHT, or `file` for its own"),
    "background": ("curve", "VALUE", "of an image: a value, a colour R,G,B, or `none`"),
    "network": ("curve", None, "read the file as a network of regions that share boundaries"),
    "min_pixels": ("curve", "N", "that a part of a network's region must have (default: 4)"),
}
_COUNTS = {"adaptive": {"nargs": "?", "const": "true"}, "ends": {"nargs": "+"}}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="fem-curves",
        description="Curve diffusion and elastic flow of curves in any dimension.",
        epilog=f"Start with `fem-curves demo tube`. {_EXIT_STATUS}",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"fem-curves {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    demo = command("demo", "redo an evolution from the paper, or run a film, a rod or a surface")
    demo.add_argument("name", nargs="?", metavar="NAME", help="a demo's name, or `all`")
    demo.add_argument("--list", action="store_true", help="list the demos")
    _add_discretisation(demo)
    _add_case_flags(demo)
    _add_output(demo)
    _add_pictures(demo)

    run = command("run", "evolve a curve file, a shape or a case file")
    run.epilog = "Any other --NAME VALUE sets a parameter of the flow or shape, such as --a 3."
    run.add_argument("source", metavar="SOURCE", help="a curve file, a shape's name or a .toml")
    run.add_argument(
        "--flow",
        help="curve-diffusion (default), elastic, curve-shortening, anisotropic-diffusion, "
        "anisotropic-shortening, mullins, gradient, diffusive; for a profile, surface-diffusion, "
        "mean-curvature, willmore; or run FILE.py:Name",
    )
    run.add_argument("--t-end", type=float, metavar="T", help="the end time")
    run.add_argument("--lam", type=float, metavar="L", help="elastic flow's weight of length")
    run.add_argument("--preserve", nargs="+", metavar="WHAT", help="length, area, volume")
    run.add_argument("--stop", nargs="+", metavar="WHEN", help="steady, steady-shape, self-contact")
    frames = run.add_mutually_exclusive_group()
    frames.add_argument("--save-at", type=float, nargs="+", metavar="T", help="times to save")
    frames.add_argument("--frames", type=int, metavar="N", help="save N equally spaced frames")
    run.add_argument("--max-steps", type=int, metavar="N", help="give up after N steps")
    run.add_argument("--start", choices=_STARTS, help="how to take the initial curve")
    run.add_argument("--columns", metavar="A,B", help="coordinates, by name or number from 0")
    run.add_argument("--component", metavar="K", help="one of a file's curves, by name or number")
    run.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="any key of a case file, such as flow.rate=2",
    )
    _add_discretisation(run)
    _add_case_flags(run)
    _add_output(run)
    _add_pictures(run)

    resume = command("resume", "carry on a run, or extend a finished one")
    resume.add_argument("folder", metavar="DIR")
    resume.add_argument("--t-end", type=float, metavar="T", help="a later end time")
    resume.add_argument("--flow", metavar="FILE.py:Name", help="the flow, if its file has changed")
    _add_pictures(resume)

    plot = command("plot", "draw a run again, without computing")
    plot.add_argument("folder", metavar="DIR")
    plot.add_argument("--times", type=float, nargs="+", metavar="T", help="the snapshots to show")
    plot.add_argument("--colour", metavar="NAME", help="a field of the flow's, or curvature")
    _add_pictures(plot)

    table = command("convergence", "redo one of the paper's convergence tables")
    table.add_argument("flow", choices=("curve-diffusion", "elastic"))
    table.add_argument("--nodes", type=int, nargs="+", default=[32, 64, 128, 256, 512], metavar="J")
    table.add_argument("--start", choices=_STARTS, default=_STARTS[0], help="the initial data")
    table.add_argument("--exact-norms", action="store_true", help="not 2-point Gauss quadrature")
    table.add_argument("--csv", metavar="FILE", help="write the table as CSV")
    table.add_argument("--latex", metavar="FILE", help="write the table as LaTeX")
    table.add_argument("--plot", metavar="FILE", help="the log-log plot (default: under out/)")
    _add_no_plots(table)

    sweep = command("sweep", "run every combination in a case file; use mpiexec for many ranks")
    sweep.add_argument("case", metavar="CASE.toml")
    sweep.add_argument("--out", metavar="DIR", help="where results go (default: out/CASE)")
    sweep.add_argument("--dry-run", action="store_true", help="check and list the cases")
    _add_no_plots(sweep)

    command("doctor", "check the installation")
    return top


def _add_discretisation(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("discretisation")
    group.add_argument("--nodes", type=int, metavar="N", help="the number of nodes")
    group.add_argument(
        "--keep-nodes", action="store_true", default=None, help="keep them, whatever the error"
    )
    group.add_argument("--degree", type=int, metavar="P", help="of the elements, 1 to 4")
    group.add_argument(
        "--scheme", choices=("bdf", "semi-implicit", "implicit"), help="default: bdf"
    )
    group.add_argument("--dt", type=float, help="the step of the semi-implicit or implicit scheme")
    group.add_argument("--tol", type=float, help="BDF's tolerance (default: 1e-7)")


def parse(words: list[str]) -> argparse.Namespace:
    """Parse the command line. The result's `extra` has the flow's and the shape's parameters."""
    grammar, joined = parser(), list[str]()
    for word in words:  # argparse would take a value such as -1e-3 for a flag.
        if re.fullmatch(r"-[\d.]+e[-+]?\d+", word, re.I) and "".join(joined[-1:]).startswith("--"):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    args, extra = grammar.parse_known_args(joined)
    if extra and args.command != "run":
        grammar.error(f"unrecognized arguments: {' '.join(extra)}")
    args.extra = extra
    return args


def _add_case_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("accuracy, ends and scale")
    for name, (_, value, text) in CASE_FLAGS.items():
        shape: dict[str, Any] = (
            {"metavar": value} if value else {"action": "store_const", "const": "true"}
        )
        shape |= _COUNTS.get(name, {})
        group.add_argument(f"--{name.replace('_', '-')}", help=text, **shape)


def _add_output(command: argparse.ArgumentParser) -> None:
    command.add_argument("--out", metavar="DIR", help="the run folder (default: a new one in out/)")
    command.add_argument("--overwrite", action="store_true", help="replace a run that is there")


def _add_pictures(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("pictures")
    _add_no_plots(group)
    group.add_argument("--format", choices=("png", "pdf", "svg"), default="png")
    group.add_argument("--animation", choices=("gif", "mp4", "none"), default="gif")
    group.add_argument("--renderer", choices=("pyvista", "matplotlib"), default="pyvista")
    group.add_argument("--show-nodes", action="store_true", help="mark the nodes")
    group.add_argument("--show", action="store_true", help="open a window with a time slider")


def _add_no_plots(group: argparse._ActionsContainer) -> None:
    group.add_argument("--no-plots", action="store_true", help="draw nothing")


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
    from fem_curves.apps.messages import report_warnings, say
    from fem_curves.startup import SharedError, end_the_job_at_exit, launched_as

    rank, size = launched_as()
    report_warnings()
    try:
        if size > 1 and args.command != "sweep":
            from fem_curves.startup import require_fenicsx

            require_fenicsx()  # MPI expects every process to join in, and to leave in order.
            if rank:
                return 0
            say(f"Running once, not {size} times. To use many ranks, see `fem-curves sweep`.")
        module = import_module(f"fem_curves.apps.{_MODULES.get(args.command, args.command)}")
        status: int = getattr(module, f"{args.command}_command")(args)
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
