"""The processor time and memory of a command, or of a running gateway."""

import os
import subprocess
import sys
from contextlib import suppress
from typing import NamedTuple

import psutil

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


def resident_mb(pid: int) -> float:
    """Return a process's memory, with what its children do not share with it."""
    process = psutil.Process(pid)
    total = process.memory_info().rss
    for child in process.children():
        with suppress(psutil.NoSuchProcess):
            total += child.memory_full_info().uss
    return float(total) / 1e6


def busy_s(pid: int) -> float:
    """Return a process's processor time so far, with that of its children, ended or not."""
    process = psutil.Process(pid)
    total = sum(process.cpu_times()[:4])
    for child in process.children():
        with suppress(psutil.NoSuchProcess):
            total += sum(child.cpu_times()[:2])
    return float(total)
