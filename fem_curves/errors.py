"""The package's exceptions and its warning, and checks of single arguments.

Each check takes the argument's name, to use in the message, and the value that the user gave. It
returns the value as a plain Python type, or raises an `InputError`.
"""

import difflib
import math
import traceback
from collections.abc import Iterable
from numbers import Integral, Real

#: What the command returns to the shell, other than 0.
BAD_INPUT, ENDED_EARLY, INTERRUPTED = 2, 3, 130


class InputError(ValueError):
    """Raised when an argument, a file or a flow that the user gave cannot be used.

    The message says what is wrong and how to correct it. This is a subclass of `ValueError`.

    Example:
        >>> import fem_curves as fc
        >>> try:
        ...     fc.shapes.circle(radius=-1)
        ... except fc.InputError as error:
        ...     print(error)
        radius must be positive, not -1.
    """


class SetupError(ImportError):
    """Raised when the installation lacks something that a computation needs.

    That may be MPI, a recent DOLFINx, PETSc with real scalars, or a C compiler. The command
    `fem-curves doctor` checks the installation. This is a subclass of `ImportError`.
    """


class AccuracyWarning(UserWarning):
    """Warns that a result may be inaccurate, or that an input may have been misread.

    The message says what to do about it. This is a subclass of `UserWarning`, so
    `warnings.simplefilter("error", fc.AccuracyWarning)` turns these warnings into exceptions.
    """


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
    """Return `name` if it is among `choices`. Otherwise raise the error that `unknown` makes."""
    known = list(choices)
    if isinstance(name, str) and name in known:
        return name
    raise unknown(kind, name, known)


def unknown(kind: str, name: object, known: list[str]) -> InputError:
    """Return the error for an unknown `name`, which suggests the nearest of the `known` names.

    `kind` says what was being named, such as "shape".
    """
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f"Choose from: {', '.join(known)}." if known else "There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint} {listing}")


def line_in(file: str | None, error: BaseException) -> int | None:
    """Return the number of the innermost line of `file` in the traceback of `error`, if any."""
    frames = traceback.extract_tb(error.__traceback__)
    return next((frame.lineno for frame in reversed(frames) if frame.filename == file), None)
