"""Runs the C compiler in the background, so that FFCx can write the next file meanwhile."""

import os
import shlex
import subprocess
import sysconfig
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path


class CompilerFailed(Exception):
    """It is missing, or it refused the code."""


class LibraryBuilder(ThreadPoolExecutor):
    """A shared library in the making. Use it in a `with` block."""

    def __init__(self, path: Path) -> None:
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(2)
        super().__init__(min(len(cores), 4))
        self._path, self._objects = path, dict[Path, Future[None]]()

    def add(self, name: str, code: str, flags: Sequence[str]) -> None:
        source = self._path.with_name(f"{name}.c")
        source.write_text(code, "utf-8")
        target = source.with_suffix(".o")
        self._objects[target] = self.submit(_run, *flags, "-fPIC", "-c", source, "-o", target)

    def link(self) -> None:
        for compiling in self._objects.values():
            compiling.result()
        _run("-shared", *self._objects, "-lm", "-o", self._path)
        for path in self._objects:
            path.unlink()


def chosen_compiler() -> str:
    """As a shell would be given it."""
    return os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"


def _run(*arguments: str | Path) -> None:
    command = [
        *shlex.split(chosen_compiler()),
        *shlex.split(os.environ.get("CFLAGS", "")),
        *arguments,
    ]
    try:
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise CompilerFailed from error
