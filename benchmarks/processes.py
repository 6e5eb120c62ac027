"""The processor time and memory of a command in a process of its own, start-up included."""

import os
import subprocess
import sys
from typing import NamedTuple

SOLEBASE = "from api.cli.main import main; main()"


class Cost(NamedTuple):
    """What one process took."""

    cpu_s: float
    peak_bytes: int


def cost_of(code: str, *arguments: object, status: int = 0, **variables: str) -> Cost:
    """Run Python code with arguments and further environment variables. It must end in `status`."""
    command, quiet = [sys.executable, "-c", code, *map(str, arguments)], subprocess.DEVNULL
    with subprocess.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | variables) as child:
        _, ended, usage = os.wait4(child.pid, 0)
    if os.waitstatus_to_exitcode(ended) != status:
        raise SystemExit(f"{command[3:]} did not end with status {status}.")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)
