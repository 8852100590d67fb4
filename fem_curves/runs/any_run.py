"""What a `Result` and `Pieces` both offer, so that pictures and tables need not ask which it is."""

from typing import Any, Protocol, runtime_checkable

from fem_curves.curves.elements import Array
from fem_curves.runs.ending import Cause, Status
from fem_curves.runs.frame import Strand
from fem_curves.runs.result import Incident, Result
from fem_curves.runs.run_warnings import WarningKind


@runtime_checkable
class Run(Protocol):
    """The members without a docstring are as in `Result`."""

    @property
    def status(self) -> Status: ...
    @property
    def cause(self) -> Cause | None: ...
    @property
    def place(self) -> Array | None: ...
    @property
    def message(self) -> str: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def warning_kinds(self) -> tuple[WarningKind, ...]: ...
    @property
    def settings(self) -> dict[str, Any]: ...
    @property
    def steps(self) -> int: ...
    @property
    def t(self) -> float: ...
    @property
    def times(self) -> Array: ...

    @property
    def first(self) -> Result:
        """The result that starts from the given curve."""

    @property
    def history(self) -> dict[str, Array]:
        """Columns against "t"."""

    def telling_names(self) -> list[str]:
        """The columns of `history` that a picture shows by default."""

    def last_row(self) -> dict[str, float]:
        """Its numbers in a sweep's table."""

    def summary(self) -> str:
        """How it ended, with a table, and without its warnings."""

    def incidents(self) -> list[Incident]:
        """Its contacts and singularities."""

    def strands_near(self, t: float) -> tuple[float, list[Strand]]:
        """The nearest time that it can show, and its curves then, each before any within it."""

    def spread_by_change(self, count: int) -> list[float]:
        """Up to so many times from its start to its end, equally far apart in change."""

    def most_nodes(self) -> int:
        """About how many nodes it has at any one time."""
