"""Rebuilds the plan of a saved run from its folder and from the arguments of `resume`."""

from dataclasses import dataclass, replace
from pathlib import Path

from fem_curves.curves.bed import UnknownSideError
from fem_curves.curves.curve import computed_curve
from fem_curves.errors import InputError, positive
from fem_curves.flows.base import Flow
from fem_curves.flows.ends import Sliding
from fem_curves.runs.plan import Plan, make_plan
from fem_curves.runs.record import Record
from fem_curves.storage.layout import GIVEN
from fem_curves.storage.loading import recorded_settings
from fem_curves.storage.run_reader import read_given_curve
from fem_curves.storage.settings import (
    Table,
    check_same_flow,
    recorded_flow,
    run_arguments,
    settings_of,
)


@dataclass(frozen=True, kw_only=True)
class Resumption:
    """The arguments of `resume`: a later end time, and the code that a folder cannot hold.

    Each is None if the folder's own setting should be used.
    """

    t_end: float | None = None
    flow: Flow | None = None
    stop: object = None
    ends: object = None

    def end_of(self, folder: Path) -> float | None:
        """The end time of the resumed run: the new one if given, or else the one in `folder`."""
        recorded: float | None = recorded_settings(folder)["run"]["t_end"]
        return recorded if self.t_end is None else self.t_end

    def extends(self, reached: float) -> bool:
        """Whether a new end time lies after the time `reached`. An earlier one is refused."""
        if self.t_end is not None and positive("t_end", self.t_end) < reached:
            raise InputError(f"The run has already reached t = {reached:g}. Give a later t_end.")
        return self.t_end is not None and self.t_end > reached

    def plan(self, folder: Path, record: Record, **changes: object) -> Plan:
        """The plan for continuing the run in `folder`, whose saved data are `record`.

        `changes` replace keys in the [run] table of the saved settings.

        Raises:
            InputError: If the flow or the ends differ from those of the saved run.
        """
        table: Table = record.settings["run"] | changes
        if self.flow:
            check_same_flow(record.settings, self.flow)
        arguments, first = run_arguments(table, self.stop, self.ends), record.frames[0]
        curve = (
            read_given_curve(folder, first.mesh.closed)
            if arguments["mesh"] or (folder / GIVEN).exists()
            else computed_curve(first.mesh, first.points)
        )
        flow, ends = self.flow or recorded_flow(record.settings, folder), arguments["ends"]
        pair = ends if isinstance(ends, tuple | list) else [ends] * 2
        try:
            plan = make_plan(curve, flow, **arguments)
        except UnknownSideError:
            # The folder is from an earlier release, which took the material to lie between the
            # curve and the chord that joins its ends.
            side = "left" if curve.area > 0 else "right"
            sided = [replace(e, inside=side) if isinstance(e, Sliding) else e for e in pair]
            arguments["ends"] = sided
            return make_plan(curve, flow, **arguments)
        if settings_of(plan)["run"].get("ends") != table.get("ends"):
            raise InputError(f"This run's ends are {table['ends']}, and they cannot change.")
        return plan
