"""`fem-curves doctor`, which checks the installation and says how to add what is missing."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from fem_curves import __version__
from fem_curves.compiler import chosen_compiler
from fem_curves.errors import BAD_INPUT, SetupError
from fem_curves.startup import HOW_TO_INSTALL, require_fenicsx
from fem_curves.viz import opengl

# Open MPI would refuse the probe as root, or on one core.
_LENIENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def doctor_command(args: Namespace) -> int:
    """Exit status 0 means that runs can be computed, even if something optional is missing."""
    print(f"fem-curves {__version__}, Python {sys.version.split()[0]}")
    # This must come before MPI starts in this process, because Open MPI's launcher refuses to run
    # from inside an MPI process.
    launcher = _found_launcher()
    needed = {"DOLFINx": _dolfinx, "PETSc": _petsc, "MPI": _mpi, "C compiler": _compiler}
    optional = {
        "MPI launcher": lambda: _launcher(launcher),
        "Off-screen rendering": _rendering,
        "MP4": _encoder,
    }
    working = {name: _report(name, check) for name, check in (needed | optional).items()}
    return 0 if all(working[name] for name in needed) else BAD_INPUT


def _report(name: str, check: Callable[[], str]) -> bool:
    try:
        print(f"  ok       {name}: {check()}", flush=True)
    except SetupError as error:
        print(f"  MISSING  {name}: {error}", flush=True)
        return False
    return True


def _dolfinx() -> str:
    require_fenicsx()
    return str(sys.modules["dolfinx"].__version__)


def _petsc() -> str:
    require_fenicsx()
    return "{}.{}.{}, real".format(*sys.modules["petsc4py.PETSc"].Sys.getVersion())


def _mpi() -> str:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SetupError(f"{error}. {HOW_TO_INSTALL}") from None
    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def _compiler() -> str:
    compiler = chosen_compiler()
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text("#include <Python.h>\n")
        include = f"-I{sysconfig.get_path('include')}"
        if _output([*shlex.split(compiler), include, "-fsyntax-only", str(source)]) is None:
            raise SetupError(
                f"`{compiler}` cannot compile against Python.h. On Debian or Ubuntu: apt install "
                "gcc python3-dev. With conda: conda install c-compiler."
            )
    return compiler


def _found_launcher() -> str | None:
    """The first mpiexec whose two processes find each other."""
    probe = "from mpi4py import MPI; print(MPI.COMM_WORLD.size, end='')"
    on_path = shutil.which("mpiexec")
    for launcher in filter(
        None, (on_path, shutil.which("mpiexec", path=Path(sys.executable).parent))
    ):
        if _output([launcher, "-n", "2", sys.executable, "-P", "-c", probe], _LENIENT) == "22":
            return launcher if launcher == on_path else f"{launcher} (give this full path)"
    return None


def _launcher(found: str | None) -> str:
    if found:
        return found
    raise SetupError(
        "no mpiexec starts two ranks of this MPI, so sweeps run on one core. Put the one that "
        "came with mpi4py's MPI on the PATH."
    )


def _rendering() -> str:
    if not opengl.can_render():
        raise SetupError(f"Matplotlib draws in place of PyVista. {opengl.HOW_TO_GET_OPENGL}")
    return os.environ.get("VTK_DEFAULT_OPENGL_WINDOW", "on the display")


def _encoder() -> str:
    if (ffmpeg := shutil.which("ffmpeg")) is None:
        raise SetupError("animations are GIF only. On Debian or Ubuntu: apt install ffmpeg")
    return ffmpeg


def _output(command: list[str], environment: dict[str, str] | None = None) -> str | None:
    try:
        return subprocess.check_output(
            command,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            text=True,
            timeout=60,
            env=os.environ | (environment or {}),
        )
    except (OSError, subprocess.SubprocessError):
        return None
