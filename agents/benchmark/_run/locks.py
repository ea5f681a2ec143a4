"""Keep two processes from doing the same run at once.

Each run has one byte of a single file, which its process locks. The system holds that lock for the
process and not for its children, so the lock goes however the process ends.
"""

import errno
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _lock_byte(handle: int, offset: int) -> None:
        os.lseek(handle, offset, os.SEEK_SET)
        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock_byte(handle: int, offset: int) -> None:
        fcntl.lockf(handle, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, offset)


@contextmanager
def locks_in(folder: Path) -> Iterator[Callable[[str], bool]]:
    """Yield a function that locks a name until the block ends. It gives False if another has it."""
    handle = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
    has_locks = True

    def lock(name: str) -> bool:
        nonlocal has_locks
        try:
            if has_locks:
                _lock_byte(handle, int.from_bytes(sha256(name.casefold().encode()).digest()[:5]))
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                return False
            has_locks = False
            warnings.warn(
                f"the disk of {folder} has no file locks ({error.strerror}), so this goes on "
                "without them. Take care not to start the same run twice at once: both would use "
                "one task.folder, and only the first to finish would be kept.",
                stacklevel=1,
            )
        return True

    try:
        yield lock
    finally:
        os.close(handle)
