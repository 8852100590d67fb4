"""A lock between processes that dies with its holder, on any file system."""

import errno
from contextlib import ExitStack
from pathlib import Path

LEASE_SECONDS = 15.0
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def acquired(path: Path, wait: bool) -> ExitStack:
    """Hold the lock until the result is closed. Unless `wait`, a live holder is a `TimeoutError`.

    Without flock, the holder renews a lease, and one that is not renewed is taken over.
    """
    from filelock import FileLock, SoftFileLease

    held = ExitStack()
    try:
        held.enter_context(FileLock(path, timeout=-1 if wait else 0, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        timeout = -1 if wait else 1.3 * LEASE_SECONDS
        lease = SoftFileLease(
            path.with_suffix(".lease"), lease_duration=LEASE_SECONDS, timeout=timeout
        )
        held.enter_context(lease)
    return held
