"""What a run holds while it lasts, and loses however its process ends: a lock and a scratch folder.

Each run has one byte of a single file, which its process locks.
"""

import errno
import os
import shutil
import struct
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Self

_SWEEP = """
import shutil, signal, sys
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, signal.SIG_IGN)
sys.stdin.read()
shutil.rmtree(sys.argv[1], ignore_errors=True)
"""
_held: set[int] = set()  # this process's descriptors of lock files


def _let_go(handles: set[int]) -> None:
    for handle in _held & handles:
        _held.remove(handle)
        os.close(handle)


if sys.platform == "win32":
    import msvcrt

    def _lock_byte(handle: int, offset: int) -> None:
        os.lseek(handle, offset, os.SEEK_SET)
        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock_byte(handle: int, offset: int) -> None:
        if sys.platform == "linux":
            # This kind belongs to the descriptor. The other goes when the process reads the file.
            byte = struct.pack("hhqqi0q", fcntl.F_WRLCK, os.SEEK_SET, offset, 1, 0)
            fcntl.fcntl(handle, fcntl.F_OFD_SETLK, byte)
        else:
            fcntl.lockf(handle, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, offset)

    # Or a child that outlives its run would keep the lock.
    os.register_at_fork(after_in_child=lambda: _let_go(_held))


@contextmanager
def locks_in(folder: Path) -> Iterator[Callable[[str], bool]]:
    """Yield a function that locks a name until the block ends. It gives False if another has it."""
    _held.add(handle := os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666))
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
                "without them. Take care not to start the same run twice at once: the second "
                "would empty the first's task.folder, and only the first to finish would be kept.",
                stacklevel=1,
            )
        return True

    try:
        yield lock
    finally:
        _let_go({handle})


class Scratch:
    """A temporary folder. If this process is killed, a small one of its own removes the folder.

    A handler for SIGTERM would do less: it waits for compiled code to return, and misses SIGKILL.

    Attributes:
        lifeline: A descriptor. The folder also stays as long as a child that is given it lives.
    """

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="age-rl-")).absolute()
        self._sweeper = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _SWEEP, self.path],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._sweeper.stdin is not None
        self.lifeline = self._sweeper.stdin.fileno()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._sweeper:
            shutil.rmtree(self.path, ignore_errors=True)
            self._sweeper.kill()
