"""The cache of compiled forms on disk.

It is safe when a build is killed, when many MPI ranks build at once, and when machines with
different processors share it.
"""

import atexit
import hashlib
import os
import platform
import shutil
import sysconfig
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import basix
import cffi
import dolfinx
import ffcx
import ufl

from fem_curves import __version__
from fem_curves.compiler import targets, user_options_except_march
from fem_curves.errors import SetupError
from fem_curves.locks import acquired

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
