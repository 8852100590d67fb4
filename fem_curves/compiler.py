"""Runs the C compiler, with the instruction set of this processor's x86-64 level.

This needs no FEniCSx, so that `fem-curves doctor` can test the compiler without it.
"""

import os
import shlex
import subprocess
import sysconfig
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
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


# For each level: the features that it adds, as /proc/cpuinfo names them, and a processor to name
# in -march if the compiler is too old to know the levels.
_LEVELS = {
    "x86-64-v2": ("cx16 lahf_lm popcnt pni sse4_1 sse4_2 ssse3", "nehalem"),
    "x86-64-v3": ("avx avx2 bmi1 bmi2 f16c fma abm movbe xsave", "haswell"),
    "x86-64-v4": ("avx512f avx512bw avx512cd avx512dq avx512vl", "skylake-avx512"),
}


def targets() -> list[str]:
    """The names of the instruction sets that this processor can run, for use in cache keys.

    New code is compiled for the first, which is the best. Prebuilt code for any of them will run.
    If the user has chosen a -march, that is the only target.
    """
    if chosen := _user_march():
        return [f"native {sorted(_features())}" if chosen == "native" else chosen]
    found = ["baseline"]
    for level, (needed, _) in _LEVELS.items():
        if not _features().issuperset(needed.split()):
            break
        found.insert(0, level)
    return found


def tuning() -> list[str]:
    """The compiler flags that select the first of `targets`, or none if the user set -march."""
    if _user_march() or (level := targets()[0]) not in _LEVELS:
        return []
    if _accepts(chosen_compiler(), f"-march={level}"):
        return [f"-march={level}"]
    return [f"-march={_LEVELS[level][1]}", "-mtune=generic"]


def user_options_except_march() -> list[str]:
    """The words of $CC and $CFLAGS, other than any -march."""
    return [word for word in _user_options() if not word.startswith("-march=")]


def _user_march() -> str | None:
    """The value of the last -march in $CC and $CFLAGS, or None."""
    chosen = [word for word in _user_options() if word.startswith("-march=")]
    return chosen[-1].removeprefix("-march=") if chosen else None


def _user_options() -> list[str]:
    return f"{os.environ.get('CC', '')} {os.environ.get('CFLAGS', '')}".split()


@cache
def _features() -> frozenset[str]:
    """The words of the flags line in /proc/cpuinfo, or an empty set if there is no such line."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as info:
            return frozenset(next((line for line in info if line.startswith("flags")), "").split())
    except OSError:
        return frozenset()


@cache
def _accepts(compiler: str, flag: str) -> bool:
    """Whether the compiler runs and accepts `flag`."""
    command = [*shlex.split(compiler), flag, "-E", "-x", "c", os.devnull]
    try:
        return not subprocess.run(command, capture_output=True).returncode
    except OSError:
        return False
