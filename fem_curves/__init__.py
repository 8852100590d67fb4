"""Curve diffusion and elastic flow of closed curves in any dimension, on FEniCSx.

The public interface is the names below, and those in the `__all__` of `fem_curves.shapes` and
`fem_curves.flows`. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from fem_curves import flows as flows
    from fem_curves import shapes as shapes
    from fem_curves.curve import Curve as Curve
    from fem_curves.errors import AccuracyWarning as AccuracyWarning
    from fem_curves.errors import InputError as InputError
    from fem_curves.errors import SetupError as SetupError
    from fem_curves.events import SelfContact as SelfContact
    from fem_curves.events import Steady as Steady
    from fem_curves.evolution import evolve as evolve
    from fem_curves.evolution import resume as resume
    from fem_curves.flows import Constraint as Constraint
    from fem_curves.flows import CurveDiffusion as CurveDiffusion
    from fem_curves.flows import CurveShortening as CurveShortening
    from fem_curves.flows import ElasticFlow as ElasticFlow
    from fem_curves.flows import Flow as Flow
    from fem_curves.flows import Geometry as Geometry
    from fem_curves.frames import ByChange as ByChange
    from fem_curves.io.loading import load as load
    from fem_curves.io.readers import read_curve as read_curve
    from fem_curves.result import Result as Result
    from fem_curves.result import Status as Status
    from fem_curves.state import State as State
    from fem_curves.stepping.bdf import BDF as BDF
    from fem_curves.stepping.semi_implicit import SemiImplicit as SemiImplicit
    from fem_curves.studies.convergence import Convergence as Convergence
    from fem_curves.studies.convergence import convergence as convergence
    from fem_curves.studies.sweeping import sweep as sweep
    from fem_curves.viz.api import animate as animate
    from fem_curves.viz.api import plot_history as plot_history
    from fem_curves.viz.api import plot_overlay as plot_overlay
    from fem_curves.viz.api import plot_snapshots as plot_snapshots
    from fem_curves.viz.api import show as show

# Loaded on first use, so that curves, files and `--help` need neither FEniCSx nor its start-up.
_NAMES = {
    "curve": ["Curve"],
    "errors": ["AccuracyWarning", "InputError", "SetupError"],
    "events": ["SelfContact", "Steady"],
    "evolution": ["evolve", "resume"],
    "flows": ["Constraint", "CurveDiffusion", "CurveShortening", "ElasticFlow", "Flow", "Geometry"],
    "frames": ["ByChange"],
    "io.loading": ["load"],
    "io.readers": ["read_curve"],
    "result": ["Result", "Status"],
    "state": ["State"],
    "stepping.bdf": ["BDF"],
    "stepping.semi_implicit": ["SemiImplicit"],
    "studies.convergence": ["Convergence", "convergence"],
    "studies.sweeping": ["sweep"],
    "viz.api": ["animate", "plot_history", "plot_overlay", "plot_snapshots", "show"],
}
_MODULE_OF = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted([*_MODULE_OF, "flows", "shapes"])


def __getattr__(name: str) -> Any:
    if name in _MODULE_OF:
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
