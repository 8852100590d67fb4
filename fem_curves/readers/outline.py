"""What a reader finds in a file, and how that becomes a curve."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_curves import limits
from fem_curves.curves.curve import Curve, coincides_with_next
from fem_curves.curves.elements import Array
from fem_curves.curves.measures import edge_lengths
from fem_curves.errors import AccuracyWarning, InputError

_LISTED = 50


@dataclass(frozen=True)
class Outline:
    """One run of points in a file."""

    points: Array
    name: str = ""
    #: Whether the file says that it is closed; None where the format cannot say.
    closed: bool | None = None


def warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=2)


def check_count(points: int) -> None:
    if points > limits.MAX_NODES + 1:
        raise InputError(f"It holds over {limits.MAX_NODES:,} points, the limit. Thin them out.")


def choose(outlines: Sequence[Outline], component: int | str | None) -> Outline:
    """The only outline, or the one with this number or name."""
    if not outlines:
        raise InputError("It holds no curve.")
    if component is None and len(outlines) == 1:
        return outlines[0]
    wanted = str(component).strip().casefold()
    found = [outline for k, outline in enumerate(outlines) if str(k) == wanted]
    found = found or [outline for outline in outlines if _tidy(outline.name).casefold() == wanted]
    if component is not None and len(found) == 1:
        return found[0]
    listing = "".join(
        f"\n  {k}: {len(outline.points)} points  {_tidy(outline.name)[:60]}".rstrip()
        for k, outline in enumerate(outlines[:_LISTED])
    )
    more = f"\n  and {len(outlines) - _LISTED} more" if len(outlines) > _LISTED else ""
    problem = "" if component is None else f"{component!r} does not name one curve. "
    raise InputError(
        f"{problem}It holds {len(outlines)} curves. Pick one by number or name with "
        f"--component:{listing}{more}"
    )


def as_curve(outline: Outline, source: str) -> Curve:
    """Drop repeated points, and check that what is left is a closed curve."""
    points = outline.points
    check_count(len(points))
    if len(bad := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise InputError(f"Point {bad[0]} is NaN or infinite. Remove or mend it.")
    ends_meet = False
    while len(points) > 1 and (repeated := coincides_with_next(points, 1e-12)).any():
        ends_meet |= bool(repeated[-1])
        keep = np.append(True, ~repeated[:-1])
        keep[-1] &= not repeated[-1]
        points = points[keep]
    if len(points) < 3:
        raise InputError(f"A closed curve needs 3 distinct points; this has {len(points)}.")
    curve = Curve(points)
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spread[1] < 1e-6 * spread[0]:
        raise InputError("The points are collinear, so they form no closed curve.")

    edges = edge_lengths(points)
    wide_gap = edges[-1] > 3 * edges[:-1].max() and edges[-1] > 0.02 * edges.sum()
    if not ends_meet and (wide_gap if outline.closed is None else not outline.closed):
        warn(
            f"{source}: the curve looks open. It was closed with a straight edge of length "
            f"{edges[-1]:.4g}; repeat the first point at the end if that is meant."
        )
    return curve


def _tidy(name: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in name).split())
