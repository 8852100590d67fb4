"""The package's exceptions, and the checks of single values that raise them."""

import difflib
import math
import traceback
from collections.abc import Iterable
from numbers import Integral, Real


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the mend."""


class SetupError(ImportError):
    """The installation cannot compute: DOLFINx, a real PETSc or a C compiler is missing."""


class AccuracyWarning(UserWarning):
    """A result or an input is doubtful. The message names the remedy."""


def finite(name: str, value: object) -> float:
    """Return `value` as a float, if it is a finite number."""
    if isinstance(value, Real) and not isinstance(value, bool) and -1e308 < float(value) < 1e308:
        return float(value)
    raise InputError(f"{name} must be a finite number, not {value!r}.")


def positive(name: str, value: object) -> float:
    """Return `value` as a float, if it is a finite number above zero."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value!r}.")
    return number


def integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Return `value` as an int, if it is a whole number from `low` to `high`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}.")


def one_of(kind: str, name: object, choices: Iterable[str]) -> str:
    """Return `name` if it is among `choices`; otherwise suggest the nearest one."""
    known = list(choices)
    if isinstance(name, str) and name in known:
        return name
    raise unknown(kind, name, known)


def unknown(kind: str, name: object, known: list[str]) -> InputError:
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f"Choose from: {', '.join(known)}." if known else "There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint} {listing}")


def line_in(file: str | None, error: BaseException) -> int | None:
    """The innermost line of a user's `file` that `error` passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    return next((frame.lineno for frame in reversed(frames) if frame.filename == file), None)
