"""Expands the [sweep] table of a case file into the list of all combinations of its values.

Each key of the table names a setting in dotted form, such as `"flow.lam"`. Its value is a list, a
range, or patterns of file names, as `docs/sweeps.md` describes. One combination, or "choice", is a
dictionary such as `{"flow.lam": 0.5, "curve.a": 3}`, which `Case.changed` applies.
"""

import glob
import itertools
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_curves import limits
from fem_curves.errors import InputError, finite, integer, one_of, positive
from fem_curves.storage.case import SECTIONS, Case, Component
from fem_curves.storage.layout import Table

_ALL = "all"


def combinations(case: Case) -> list[Table]:
    """Every combination of the swept values. The last key varies fastest."""
    axes = {key: _values(key, given, case) for key, given in _dotted(case.tables["sweep"])}
    if "curve.component" not in axes and case.tables["curve"].get("component") == _ALL:
        axes = {"curve.component": [_ALL]} | axes
    if not axes:
        raise InputError('The case has no [sweep] table. Add one, such as "flow.lam" = [0.1, 1].')
    _check_count(math.prod(map(len, axes.values())))
    choices: list[Table] = []
    for values in itertools.product(*axes.values()):
        choices += _for_each_curve(dict(zip(axes, values, strict=True)), case)
        _check_count(len(choices))
    return choices


def _check_count(count: int) -> None:
    if count > limits.MAX_CASES:
        raise InputError(
            f"The sweep has {count:,} cases or more; the limit is {limits.MAX_CASES:,}."
        )


def _for_each_curve(choice: Table, case: Case) -> list[Table]:
    """Expand `"curve.component" = "all"` in `choice` into one choice for each curve in the file.

    A curve is labelled by its name in the file, as a number if the name is one, or else by its
    index.
    """
    if choice.get("curve.component") != _ALL:
        return [choice]
    if "file" not in (chosen := case.changed(choice)).tables["curve"]:
        raise InputError('"curve.component" = "all" needs a file in [curve].')
    labels = [outline.label for outline in chosen.curve_file().outlines]
    if _ALL in map(str.casefold, labels):  # Then "all" selects the curve with that name.
        return [choice]
    return [
        choice
        | {
            "curve.component": Component(
                k, int(label) if re.fullmatch("0|[1-9][0-9]{0,17}", label) else label or k
            )
        }
        for k, label in enumerate(labels)
    ]


def _dotted(sweep: Table) -> Iterator[tuple[str, Any]]:
    """Yield the dotted key and the values of each entry of [sweep].

    TOML reads an unquoted `flow.lam` as a table `flow` with the key `lam`, so both forms are
    accepted.
    """
    for key, value in sweep.items():
        if key in SECTIONS and isinstance(value, dict):
            yield from ((f"{key}.{inner}", values) for inner, values in value.items())
        elif "." in key:
            yield key, value
        else:
            raise InputError(f'In [sweep], name the table too: "flow.{key}" or "curve.{key}".')


def _values(key: str, given: object, case: Case) -> list[Any]:
    """The values that `key` takes, from a range, a list, a single value or file patterns."""
    if isinstance(given, dict):
        values = _range(key, given)
    else:
        values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if key == "curve.file":
        values = [file for pattern in values for file in _matching(str(pattern), case)]
    if not values:
        raise InputError(f"{key} has no values to sweep over.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _range(key: str, table: Table) -> list[Any]:
    """The values of `{linear = [first, last, count]}` or `{log = [first, last, count]}`.

    They are integers if the ends are integers and every value is whole, and always for
    `curve.nodes`.
    """
    kinds = [one_of(f"range for {key}", name, ("linear", "log")) for name in table]
    if (
        len(kinds) != 1
        or not isinstance(table[kinds[0]], list | tuple)
        or len(table[kinds[0]]) != 3
    ):
        raise InputError(f"Write the range of {key} as {{linear = [first, last, count]}}, or log.")
    *ends, count = table[kinds[0]]
    check, spaced = (positive, np.geomspace) if kinds[0] == "log" else (finite, np.linspace)
    first, last = (check(f"An end of the range of {key}", end) for end in ends)
    exact = spaced(first, last, integer(f"The count of {key}", count, 1, limits.MAX_CASES))
    # Rounded, so that a longer range gives the same values again and their cases are reused.
    noise = 0.0 if kinds[0] == "log" else 1e-14 * max(abs(first), abs(last))
    values = [float(f"{value:.12g}") if abs(value) > noise else 0.0 for value in exact]
    if key == "curve.nodes":
        return [round(value) for value in values]
    whole = all(isinstance(end, int) for end in ends) and all(v.is_integer() for v in values)
    return [int(value) for value in values] if whole else values


def _matching(pattern: str, case: Case) -> list[str]:
    """The files that match a name or a glob pattern, relative to the case's folder."""
    if (case.base / pattern).is_file():
        return [pattern]
    if not (files := sorted(glob.glob(pattern, root_dir=case.base, recursive=True))):
        raise InputError(f"No file matches {pattern!r} in {case.base.resolve()}.")
    return files
