"""What "on disk" takes. On macOS a plain fsync leaves the data in the drive's own cache."""

import os
import sys
from contextlib import suppress

PRAGMAS = ("synchronous=FULL", "fullfsync=ON", "checkpoint_fullfsync=ON")
"""For every SQLite connection that writes. Other systems ignore the last two."""


def sync(descriptor: int) -> None:
    """Return once what was written to an open file or folder would outlast a power cut."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # Not every file system has it.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)
