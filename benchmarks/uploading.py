"""A gateway's memory while it takes or traces a large file, under a cap of 512 MB. For Linux.

    python -m benchmarks.uploading [PART ...]

Each file is a real recording that is repeated to a size, and goes to a new gateway. The kernel
holds the cap (`RLIMIT_DATA`, which counts all that is allocated, used or not). The peak is the
gateway's highest resident size until the file's walks are summarised. It starts no other process.
"""

import re
import resource
import tempfile
from pathlib import Path

import openpyxl
import psutil

from benchmarks.processes import busy_s
from benchmarks.tables import ROOT, Block, chosen, table
from rigs.daemon import Daemon, eventually
from rigs.long_recordings import FORMATS

BLOCK = Block("upload-memory", "python -m benchmarks.uploading", timed=True)

CAP_BYTES = 512_000_000
SIZES = (64_000_000, 256_000_000)
WORKBOOK, TRACING = "a workbook", "tracing"

_CASES = (*FORMATS, WORKBOOK, TRACING)
_HEADER = ("", "file, MB", "peak, MB", "file, MB", "peak, MB", "strides", "CPU s")
_PAGE = ROOT / "docs" / "guide" / "recordings.md"
_WORKBOOK_ROWS = (250_000, 1_000_000)
_PATIENT = "/v1/patients/p"
_PATIENCE_S = 1800.0


def main() -> None:
    """Publish each case's peak at two sizes. A run of some cases leaves the others' rows."""
    for case in chosen(_CASES):
        small, large = (_measured(case, step) for step in range(len(SIZES)))
        publish(case, [*small[:2], *large])


def publish(case: str, figures: list[str]) -> None:
    lines = (line.strip("| ").split(" | ") for line in _PAGE.read_text("utf-8").splitlines())
    rows = {row[0]: row for row in lines if row[0] in _CASES and len(row) == len(_HEADER)}
    rows[case] = [case, *figures]
    BLOCK.publish(table(_HEADER, (rows[one] for one in _CASES if one in rows)))


def _measured(case: str, step: int) -> list[str]:
    """Return the file's size, the peak, the strides, and the processor time."""
    with tempfile.TemporaryDirectory() as name, Daemon(Path(name)) as gateway:
        path, pid = Path(name, "long"), gateway.process.pid
        resource.prlimit(pid, resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
        gateway.http.post("/v1/patients", json={"id": "p", "name": "P"}).raise_for_status()
        route, query = f"{_PATIENT}/recordings", {}
        if case == TRACING:
            _write_copies(gateway, path, SIZES[step])
            route = "/v1/copies/trace"
        elif case == WORKBOOK:
            _write_workbook(path, _WORKBOOK_ROWS[step])
        else:
            FORMATS[case].write(path, SIZES[step])
            query = {"foot": foot} if (foot := FORMATS[case].foot) else {}
        before_s = busy_s(pid)
        with path.open("rb") as file:
            answer = gateway.http.post(route, params=query, content=file, timeout=_PATIENCE_S)
        if answer.is_error or (case == TRACING and not answer.json()["matches"]):
            raise SystemExit(f"{case}: {answer.text}\n{gateway.log.read_text()}")
        eventually(lambda: not gateway.get(_PATIENT)["behind"], _PATIENCE_S)
        if "Traceback" in (log := gateway.log.read_text()) or psutil.Process(pid).children():
            raise SystemExit(f"{case}: the gateway failed, or started another process.\n{log}")
        peak_kb = int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])
        figures = path.stat().st_size / 1e6, peak_kb * 1024 / 1e6, answer.json()["strides"]
        return [f"{figure:,.0f}" for figure in (*figures, busy_s(pid) - before_s)]


def _write_copies(gateway: Daemon, path: Path, size: int) -> None:
    """Share a Pedar walk, and write that copy over and over."""
    walk = FORMATS["Pedar"].write(path, 2_400_000).read_bytes()
    gateway.http.post(f"{_PATIENT}/recordings", content=walk).raise_for_status()
    route = f"{_PATIENT}/walks/{gateway.get(f'{_PATIENT}/walks')['items'][0]['id']}/copies"
    copy = gateway.http.post(route, json={"recipient": "Lab"}, timeout=_PATIENCE_S)
    header, *lines = copy.raise_for_status().text.splitlines()
    with path.open("w") as file:
        file.write(f"{header}\n")
        for at in range(size * len(lines) // len(copy.content) * 99 // 100):
            file.write(f"{at / 100:.2f},{lines[at % len(lines)].partition(',')[2]}\n")


def _write_workbook(path: Path, rows: int) -> None:
    """A sheet has at most 2²⁰ rows, so this is as long as a workbook gets."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("left")
    text = FORMATS["a table of 4 sensors"].write(path, 25 * rows).read_text()
    header, *lines = text.splitlines()
    sheet.append(header.split(","))
    for line in lines[:rows]:
        sheet.append([int(cell) for cell in line.split(",")])
    book.save(path)


if __name__ == "__main__":
    main()
