"""How fast the clinician's first screens answer with a million strides stored.

python -m benchmarks.clinic

One patient's day goes through the gateway, and its rows are copied to each day of the year before.
The gateway itself then makes every walk and day of them. 99 other patients have one walk each.
While the screens are timed, one more shoe sends stances as fast as they are acknowledged.
"""

import sqlite3
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.tables import Block, paragraphs, table
from gateway.store.database import FILE_NAME
from pipelines.gait.layout import FEET
from rigs.daemon import Daemon, eventually
from rigs.walking import WalkingShoe

BLOCK = Block("clinic-screens", "python -m benchmarks.clinic", timed=True)
DAYS, STRIDES_A_DAY, PATIENTS, TRIALS = 365, 1370, 100, 30
SCREENS = {
    "`/health`, the baseline": "/health",
    "the patient list": "/v1/patients?limit=1000",
    "a year's trend": "/v1/patients/year/trend",
    "the latest 20 walks": "/v1/patients/year/walks?order=newest&limit=20",
}


def _add_patient(gateway: Daemon, patient: str) -> str:
    gateway.http.post("/v1/patients", json={"id": patient, "name": patient}).raise_for_status()
    return patient


def _walk_a_day(gateway: Daemon) -> None:
    _add_patient(gateway, "year")
    for foot in FEET:
        shoe = WalkingShoe(gateway, "year", foot)
        shoe.calibrate()
        for _ in range(20, STRIDES_A_DAY, 10):
            shoe.walk(10)
    for number in range(2, PATIENTS):
        WalkingShoe(gateway, _add_patient(gateway, f"other-{number}"), "left").walk(19)


def _copy_to_a_year(database: Path) -> int:
    """Each copy is a boot of its own, whose clock the summary worker has not read yet."""
    moved = {
        "number": "number + :day * 10000",
        "boot": "(boot + :day) % 4294967296",
        "origin": "origin - :day * 86400",
        "surveyed": "0",
    }
    with closing(sqlite3.connect(database)) as db, db:
        for name in ("packets", "strides", "clocks"):
            db.execute(f"CREATE TEMP TABLE one AS SELECT * FROM {name} WHERE device LIKE 'year-%'")
            columns = [moved.get(c[1], c[1]) for c in db.execute(f"PRAGMA table_info({name})")]
            copy = f"INSERT INTO {name} SELECT {', '.join(columns)} FROM one"
            db.executemany(copy, [{"day": day} for day in range(1, DAYS)])
            db.execute("DROP TABLE one")
        return int(db.execute("SELECT count(*) FROM strides").fetchone()[0])


def _summarised(gateway: Daemon) -> bool:
    time.sleep(2)
    steps = gateway.get("/v1/patients/year/trend?metric=steps")["series"][0]["points"]
    return len(steps) >= DAYS and not gateway.get("/v1/patients/year")["behind"]


def _timed(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


@contextmanager
def _ingesting(shoe: WalkingShoe) -> Iterator[list[float]]:
    """Yield each stance's wait for its `ack`."""
    waits_s: list[float] = []
    stop = threading.Event()

    def walk() -> None:
        while not stop.is_set():
            waits_s.append(_timed(shoe.walk, 1))

    with ThreadPoolExecutor(1) as pool:
        walking = pool.submit(walk)
        try:
            yield waits_s
        finally:
            stop.set()
        walking.result()


def _measure(gateway: Daemon) -> list[list[str]]:
    shoe = WalkingShoe(gateway, _add_patient(gateway, "live"), "left")
    shoe.calibrate()
    rows, baseline_s = [], 0.0
    for screen, route in SCREENS.items():
        with _ingesting(shoe) as waits_s:
            times_s = [_timed(gateway.get, route) for _ in range(TRIALS)]
        baseline_s = baseline_s or float(np.median(times_s))
        figures = [float(np.median(times_s)), max(times_s), max(waits_s)]
        ratio = f"{figures[0] / baseline_s:.0f}"
        rows.append([screen, *(f"{1000 * s:.0f}" for s in figures), ratio])
    return rows


def main() -> None:
    """Measure, and write the table."""
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder) / "data" / FILE_NAME
        with Daemon(Path(folder)) as gateway:
            _walk_a_day(gateway)
        strides = _copy_to_a_year(database)
        with gateway:
            took_s = _timed(eventually, lambda: _summarised(gateway), 3600)
            rows = _measure(gateway)
        size_gb = database.stat().st_size / 1e9
    header = ["ms", "median", "worst", "longest wait for an `ack`", "median over baseline"]
    size = f"""The {strides:,} strides of {PATIENTS} patients take {size_gb:.2f} GB. Summarising all
        of them from nothing takes about {took_s / 60:.0f} minutes."""
    BLOCK.publish(paragraphs(table(header, rows), size))


if __name__ == "__main__":
    main()
