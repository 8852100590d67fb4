"""Compiles generated C code into a shared library, for the kernels in `assembly`.

The compiler runs in background threads, so that FFCx can generate the next file meanwhile. The
environment variables CC and CFLAGS are respected.
"""

import os
import shlex
import subprocess
import sysconfig
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path


class CompilerFailed(Exception):
    """The C compiler could not be run, or it rejected the code."""


class LibraryBuilder(ThreadPoolExecutor):
    """Builds the shared library at `path`, compiling its source files in parallel.

    In a `with` block, call `add` for each source file and then `link`.
    """

    def __init__(self, path: Path) -> None:
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(2)
        super().__init__(min(len(cores), 4))
        self._path, self._objects = path, dict[Path, Future[None]]()

    def add(self, name: str, code: str, flags: Sequence[str]) -> None:
        """Write `code` to `name`.c beside the library, and start compiling that file."""
        source = self._path.with_name(f"{name}.c")
        source.write_text(code, "utf-8")
        target = source.with_suffix(".o")
        self._objects[target] = self.submit(_run, *flags, "-fPIC", "-c", source, "-o", target)

    def link(self) -> None:
        """Wait for all files to compile, link the library, and delete the object files.

        Raises:
            CompilerFailed: If compiling or linking failed.
        """
        for compiling in self._objects.values():
            compiling.result()
        _run("-shared", *self._objects, "-lm", "-o", self._path)
        for path in self._objects:
            path.unlink()


def chosen_compiler() -> str:
    """The compiler's command, possibly with options: $CC, or else Python's own, or else cc."""
    return os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"


def _run(*arguments: str | Path) -> None:
    """Run the compiler with $CFLAGS and these arguments, or raise `CompilerFailed`."""
    command = [
        *shlex.split(chosen_compiler()),
        *shlex.split(os.environ.get("CFLAGS", "")),
        *arguments,
    ]
    try:
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise CompilerFailed from error
