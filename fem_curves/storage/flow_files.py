"""Finds a flow's class from its name, and the name from a flow.

Case files, run folders and the command line name a flow in one of two ways: by the short name of a
built-in flow, such as `elastic`, or as `my_flows.py:Name`, for a class in a user's Python file.
"""

import hashlib
import sys
from functools import cache
from pathlib import Path
from types import ModuleType

from fem_curves.errors import InputError, line_in, one_of
from fem_curves.flows import (
    AnisotropicDiffusion,
    AnisotropicShortening,
    CurveDiffusion,
    CurveShortening,
    DiffusiveFlow,
    ElasticFlow,
    Flow,
    GradientFlow,
    MeanCurvatureFlow,
    SurfaceDiffusion,
    WillmoreFlow,
)
from fem_curves.model.interfaces import MullinsFlow

BUILT_IN: dict[str, type[Flow]] = {
    "curve-diffusion": CurveDiffusion,
    "elastic": ElasticFlow,
    "curve-shortening": CurveShortening,
    "anisotropic-diffusion": AnisotropicDiffusion,
    "anisotropic-shortening": AnisotropicShortening,
    "surface-diffusion": SurfaceDiffusion,
    "mean-curvature": MeanCurvatureFlow,
    "willmore": WillmoreFlow,
    "gradient": GradientFlow,
    "diffusive": DiffusiveFlow,
    "mullins": MullinsFlow,
}

#: The file and the digest of each module that the last flow's file has imported from its folder.
_imported: dict[str, tuple[Path, str]] = {}


def flow_file(name: object) -> Path | None:
    """The file in a name of the form `my_flows.py:Name`, or None for any other name."""
    file, colon, _ = str(name).rpartition(":")
    return Path(file) if colon else None


def digest(path: Path) -> str:
    """The SHA-256 hash of a file's content, in hexadecimal."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def flow_class(name: str) -> type[Flow]:
    """The class with this name. For `my_flows.py:Name`, this runs that file."""
    path = flow_file(name)
    if path is None:
        return BUILT_IN[one_of("flow", name, [*BUILT_IN, "FILE.py:Name"])]
    if any(not file.is_file() or digest(file) != was for file, was in _imported.values()):
        _run_file.cache_clear()
    classes = {
        key: value
        for key, value in vars(_run_file(path.resolve(), digest(path))).items()
        if isinstance(value, type) and issubclass(value, Flow)
    }
    return classes[one_of(f"flow in {path}:", name.rpartition(":")[2], classes)]


def name_of(flow: Flow) -> str:
    """The name under which `flow_class` finds the class of `flow`.

    A class that cannot be found again, because it is defined in the main script or in a function,
    gets its bare class name.
    """
    kind = type(flow)
    for name, built_in in BUILT_IN.items():
        if kind is built_in:
            return name
    module = sys.modules.get(kind.__module__)
    file = getattr(module, "__file__", None)
    # Running a main script again would start its runs again.
    findable = kind.__module__ != "__main__" and getattr(module, kind.__name__, None) is kind
    if findable and file and Path(file).is_file():
        return f"{Path(file).resolve()}:{kind.__name__}"
    return kind.__name__


@cache
def _run_file(path: Path, content_digest: str) -> ModuleType:
    """Run a user's file as a module, once for each version of its content.

    While the file runs, its folder is on `sys.path`, so that it can import the files beside it.
    Those are imported afresh, since they may have been edited too.
    """
    # importlib is avoided, because its cached byte code can miss an edit within the same second.
    name = "fem_curves_user_" + hashlib.sha256(f"{path}{content_digest}".encode()).hexdigest()[:12]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    sys.path.insert(0, str(path.parent))
    while _imported:
        sys.modules.pop(_imported.popitem()[0], None)
    known, skips_byte_code, sys.dont_write_bytecode = (
        set(sys.modules),
        sys.dont_write_bytecode,
        True,
    )
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        line = f", line {number}" if (number := line_in(str(path), error)) else ""
        raise InputError(f"{path}{line}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(path.parent))
        sys.dont_write_bytecode = skips_byte_code
        for new in sys.modules.keys() - known:
            file = Path(getattr(sys.modules[new], "__file__", None) or "")
            if (
                file.is_relative_to(path.parent / new.partition(".")[0])
                or file.parent == path.parent
            ):
                _imported[new] = file, digest(file)
    return module
