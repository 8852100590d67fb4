"""Collects the outcomes of a sweep's cases on rank 0, and writes results.csv and summary.png.

An outcome is the dictionary that `run_case` returns. The table is rewritten at intervals while the
sweep runs, with the status `pending` for the cases that have no outcome yet.
"""

import json
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from fem_curves.errors import InputError
from fem_curves.runs.ending import Status
from fem_curves.storage.files import mixed_table, write_whole
from fem_curves.storage.layout import PENDING, Table
from fem_curves.storage.loading import load
from fem_curves.storage.locking import lock_folder
from fem_curves.sweeps.one_case import (
    ENDING_COLUMNS,
    KINDS,
    LATER_COLUMNS,
    ending_columns,
    saved_outcome,
)

RESULTS, PLOT = "results.csv", "summary.png"
# The shortest wall-clock time between two writes of the table while cases are running.
_TABLE_SECONDS = 10.0
_UNEVENTFUL = (Status.FINISHED, Status.STEADY)


class ResultsTable:
    """The outcomes of a sweep's cases, and the files that show them.

    Outcomes are kept by folder, so cases with identical settings are run once and share an outcome.
    A job is the index of a case in `choices`.

    Args:
        folder: The sweep's folder.
        choices: The swept values of each case.
        names: The run folder of each case, relative to `folder`.
        progress: Called with the number of jobs that are done, and the total number.
    """

    def __init__(
        self,
        folder: Path,
        choices: list[Table],
        names: list[str],
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._folder, self._choices, self._names = folder, choices, names
        self._jobs = {name: k for k, name in enumerate(names)}
        self._progress = progress or (lambda done, total: None)
        self._outcomes: dict[str, Table] = {}
        self._due = 0.0

    def open(self, held: ExitStack) -> list[int]:
        """Lock the folder until `held` closes, load saved outcomes, and return the jobs left."""
        folder = self._folder
        if not (folder / "cases").is_dir() and any((folder / f).exists() for f in (RESULTS, PLOT)):
            raise InputError(f"{folder} has a {RESULTS} or {PLOT} of its own. Use another folder.")
        held.enter_context(lock_folder(folder))
        (folder / "cases").mkdir(exist_ok=True)
        for name in self._jobs:
            if outcome := saved_outcome(folder / name):
                self._outcomes[name] = outcome
        # A sweep that an older release completed keeps its columns. If newer outcomes are or will
        # be among the rows, the older ones are completed, so that the table has no gaps.
        if len(self._outcomes) < len(self._jobs) or any(
            ENDING_COLUMNS in outcome for outcome in self._outcomes.values()
        ):
            self._complete_older_outcomes()
        self._write()
        self._progress(len(self._outcomes), len(self._jobs))
        return [job for name, job in self._jobs.items() if name not in self._outcomes]

    def _complete_older_outcomes(self) -> None:
        """Add the ending columns to outcomes from older releases, by loading their runs."""
        for name, outcome in self._outcomes.items():
            if ENDING_COLUMNS not in outcome:
                with suppress(InputError):  # The user may have deleted the run's frames.
                    outcome[ENDING_COLUMNS] = ending_columns(load(self._folder / name))

    def add(self, job: int, outcome: Table) -> None:
        """Record the outcome of a job, and rewrite the table if that is due."""
        self._outcomes[self._names[job]] = outcome
        self._progress(len(self._outcomes), len(self._jobs))
        if time.monotonic() > self._due:
            with suppress(InputError):  # `close` tries again, and reports a failure.
                self._write()

    def close(self, draw: bool) -> list[Table]:
        """Write the final table and, if `draw` is true, the plot. Return the rows."""
        rows = self._write()
        (self._folder / PLOT).unlink(missing_ok=True)
        if draw:
            from fem_curves.viz.study_plots import plot_sweep

            plot_sweep(rows, list(self._choices[0]), self._folder / PLOT)
        return rows

    def _write(self) -> list[Table]:
        """Write results.csv, and return its rows."""
        # The keys of `early`, `late` and `last` collect the three groups of columns, in order.
        rows, early, late, last = [], dict[str, Any](), dict[str, Any](), dict[str, Any]()
        for choice, name in zip(self._choices, self._names, strict=True):
            row = choice | self._outcomes.get(name, {"status": PENDING, "message": ""})
            later = {"folder": name} | row.pop(LATER_COLUMNS, {})
            ending = row.pop(ENDING_COLUMNS, {})
            rows.append(row | later | ending)
            early |= row
            late |= later
            last |= ending
        header = [*early, *late, *last]
        cells = ([_cell(row.get(key, "")) for key in header] for row in rows)
        self._due = time.monotonic() + _TABLE_SECONDS
        try:
            write_whole(self._folder / RESULTS, mixed_table(header, cells))
        except OSError as error:
            raise InputError(f"Cannot write {self._folder / RESULTS}: {error.strerror}.") from None
        if all(row["status"] in _UNEVENTFUL and not row.get(KINDS) for row in rows):
            # The ending columns add nothing here, and programs that were written for a release
            # without them may rely on a row's exact keys.
            return [{key: row[key] for key in row if key not in last} for row in rows]
        return rows


def _cell(value: object) -> object:
    """The value for a CSV cell: JSON text for a list or a table, and otherwise the value itself."""
    return json.dumps(value, default=str) if isinstance(value, list | tuple | dict) else value
