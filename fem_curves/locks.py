"""A lock between processes that is released when its holder dies, on any file system.

It guards run folders and the cache of compiled forms. Normally it is the operating system's
`flock`. Where a file system lacks that, the lock is a *lease*: a file that the holder keeps
renewing, and that another process may take over once it has expired.
"""

import errno
from contextlib import ExitStack
from pathlib import Path

#: A lease expires if it is not renewed for this long.
LEASE_SECONDS = 15.0
# The errors by which a file system says that it does not support `flock`.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def acquired(path: Path, wait: bool) -> ExitStack:
    """Acquire the lock at `path`, and hold it until the returned stack is closed.

    Raises:
        TimeoutError: If `wait` is false and a living process holds the lock.
    """
    from filelock import FileLock, SoftFileLease

    held = ExitStack()
    try:
        held.enter_context(FileLock(path, timeout=-1 if wait else 0, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        # Even without `wait`, allow time for a dead holder's lease to expire.
        timeout = -1 if wait else 1.3 * LEASE_SECONDS
        lease = SoftFileLease(
            path.with_suffix(".lease"), lease_duration=LEASE_SECONDS, timeout=timeout
        )
        held.enter_context(lease)
    return held
