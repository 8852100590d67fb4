"""How everything here is timed and checked."""

import statistics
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


def in_turns(
    tasks: dict[str, Callable[[], object]], rounds: int, seconds: float = 2
) -> dict[str, float]:
    """The mean time of each task. They take turns of `seconds`, so a busy spell slows them all."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds):
        for name, task in tasks.items():
            until = time.perf_counter() + seconds
            times[name].append(timed(task, 1)[0])
            while time.perf_counter() < until:
                times[name].append(timed(task, 1)[0])
    return {name: statistics.mean(each) for name, each in times.items()}


def require(holds: bool, what: str) -> None:
    """A time counts only if it bought the right answer."""
    if not holds:
        raise SystemExit(f"Benchmark stopped: it is not true that {what}.")
