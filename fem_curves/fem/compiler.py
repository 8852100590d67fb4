"""Runs the C compiler for this processor, and keeps what it builds in a cache on disk."""

import atexit
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path

import basix
import cffi
import dolfinx
import ffcx
import ufl

from fem_curves import __version__
from fem_curves.errors import SetupError
from fem_curves.locks import acquired

# --------------------------------------------------------------------------------------------------
# Compiles generated C code into a shared library, for the kernels in `assembly`.
#
# The compiler runs in background threads, so that FFCx can generate the next file meanwhile. The
# environment variables CC and CFLAGS are respected.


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


# --------------------------------------------------------------------------------------------------
# Chooses the instruction set for compiled forms, from this processor's x86-64 level.
#
# The levels x86-64-v2, v3 and v4 are standard sets of instructions, and each includes those below
# it. Compiling for a level, rather than with -march=native, lets similar machines share cached
# code. A -march that the user puts in CC or CFLAGS takes precedence.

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


# --------------------------------------------------------------------------------------------------
# The cache of compiled forms on disk.
#
# It is safe when a build is killed, when many MPI ranks build at once, and when machines with
# different processors share it.

_CONTENTS = "contents.txt"


def compiler_flags() -> list[str]:
    """The C compiler's flags: most of -ffast-math, but a NaN still comes out of a kernel as NaN."""
    flags = ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno"]
    return [*flags, "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]


def cache_root() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("FEM_CURVES_CACHE") or Path(base, "fem_curves")).absolute()
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError:
        return _temporary_root()
    return root if os.access(root, os.W_OK) else _temporary_root()


@cache
def _temporary_root() -> Path:
    root = tempfile.mkdtemp(prefix="fem_curves-")
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return Path(root)


def cached[T](
    signature: str,
    build_or_load: Callable[[Path], T],
    before_building: Callable[[], None] = lambda: None,
) -> T:
    """Call `build_or_load` on a folder that is either empty or holds its finished build.

    `signature` identifies the code. A build gets its final name only when it is complete, so a
    killed build is never mistaken for a finished one.
    """
    machine = (platform.machine(), platform.libc_ver(), compiler_flags())
    versions = [library.__version__ for library in (basix, dolfinx, ffcx, ufl)]
    toolchain = (sysconfig.get_config_vars("SOABI", "CFLAGS"), versions, __version__)

    def name_for(target: str, options: list[str]) -> str:
        key = repr((signature, machine, toolchain, (sorted(ffcx.get_options().items()), options)))
        return hashlib.sha256((key + target).encode()).hexdigest()[:32]

    name = name_for(targets()[0], user_options_except_march())
    folder = cache_root() / name
    candidates = [folder]
    if prebuilt := os.environ.get("FEM_CURVES_PREBUILT"):
        # Prebuilt code runs whichever compiler is set, and a cluster's modules often set one.
        names = [name, *(name_for(target, []) for target in targets())]
        candidates += [Path(prebuilt, each).absolute() for each in names]
    for found in candidates:
        if _is_whole(found):
            return build_or_load(found)
    before_building()
    with acquired(folder.with_suffix(".lock"), wait=True):
        if _is_whole(folder):
            return build_or_load(folder)
        shutil.rmtree(folder, ignore_errors=True)
        for abandoned in folder.parent.glob(f"{name}.building-*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        scratch = Path(tempfile.mkdtemp(prefix=f"{name}.building-", dir=folder.parent))
        try:
            built = build_or_load(scratch)
        except cffi.VerificationError as error:
            raise SetupError(
                f"The forms could not be compiled ({error}). fem_curves needs a C compiler and "
                "Python's headers (Debian: `apt install gcc python3-dev`), and free disk space."
            ) from error
        (scratch / _CONTENTS).write_text(_libraries_in(scratch))
        scratch.rename(folder)
        return built


def _is_whole(folder: Path) -> bool:
    """Whether a build still has all its files. Scratch cleaners and full disks can damage it."""
    try:
        return (folder / _CONTENTS).read_text() == _libraries_in(folder)
    except (OSError, ValueError):
        return False


def _libraries_in(folder: Path) -> str:
    """The names and sizes of the files that loading needs, including FFCx's `.c.cached` marker."""
    needed = ("*.so", "*.py", "*.c.cached", "libffcx*.c")
    files = sorted(path for pattern in needed for path in folder.glob(pattern))
    return repr([(path.name, path.stat().st_size) for path in files])
