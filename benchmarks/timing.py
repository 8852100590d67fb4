"""How everything here is timed and checked."""

import time
from collections.abc import Callable


def timed[T](task: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The least of several wall times, so that compiling does not count, and the result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = task()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def require(holds: bool, what: str) -> None:
    """A time counts only if it bought the right answer."""
    if not holds:
        raise SystemExit(f"Benchmark stopped: it is not true that {what}.")
