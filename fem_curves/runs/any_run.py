"""The interface that `Result` and `Pieces` share, so that pictures and tables can take either."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from fem_curves.curves.elements import Array
from fem_curves.runs.ending import Cause, Status
from fem_curves.runs.frame import Strand
from fem_curves.runs.result import Incident, Result
from fem_curves.runs.run_warnings import WarningKind


@runtime_checkable
class Run(Protocol):
    """The outcome of a run, of one curve or in pieces. `Result` documents the plain properties."""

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
        """The result of the run that starts from the initial curve."""

    @property
    def parts(self) -> Sequence[Result]:
        """The result of each curve that exists at any time."""

    @property
    def history(self) -> dict[str, Array]:
        """Time series by name, with their times under "t"."""

    def telling_names(self) -> list[str]:
        """The names in `history` that are plotted by default."""

    def last_row(self) -> dict[str, float]:
        """The final values that go into the run's row of a sweep's table."""

    def summary(self) -> str:
        """The ending and a table of results as text, without the warnings."""

    def incidents(self) -> list[Incident]:
        """The run's contacts and singularities."""

    def strands_near(self, t: float) -> tuple[float, list[Strand]]:
        """The time nearest to `t` that can be shown, and the curves at that time.

        Each curve comes before any that lie inside it, so that they can be drawn in this order.
        """

    def spread_by_change(self, count: int) -> list[float]:
        """Up to `count` times from start to end, between which the curves change about equally."""

    def most_nodes(self) -> int:
        """Roughly the largest number of nodes that the run has at any one time."""
