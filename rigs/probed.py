"""A gateway with Bluetooth in a process of its own, which reports its use of resources."""

import asyncio
import gc
import multiprocessing
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from pydantic import SecretStr

from api.rest.server import serve
from gateway.config import Config
from rigs.daemon import TOKEN


@dataclass(frozen=True)
class ResourceCounts:
    """What a process holds, after a garbage collection."""

    descriptors: int
    database_descriptors: int
    """Counted apart: the store's pool opens connections as readers overlap, up to its bound."""
    tasks: int
    objects: int
    resident_mib: float


class Probed:
    """A handle on that process."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe
        self.url: str = pipe.recv()

    async def resource_counts(self) -> ResourceCounts:
        """Return what it holds now."""
        self._pipe.send(True)
        answer: ResourceCounts = await asyncio.to_thread(self._pipe.recv)
        return answer


@contextmanager
def probed_gateway(folder: Path, bus: str) -> Iterator[Probed]:
    """Run one that uses `bus` as its system D-Bus."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=_run, args=(folder, bus, theirs))
    process.start()
    theirs.close()
    try:
        yield Probed(ours)
    finally:
        process.kill()
        process.join()


def _run(folder: Path, bus: str, pipe: Connection) -> None:
    os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = bus
    config = Config.model_construct(
        data_dir=folder / "data", http_port=0, mqtt_port=0, admin_token=SecretStr(TOKEN), ble=True
    )
    asyncio.run(_answer(config, pipe))


async def _answer(config: Config, pipe: Connection) -> None:
    async with serve(config) as service:
        pipe.send(service.url)
        while await asyncio.to_thread(pipe.recv):
            pipe.send(_count_resources(config.data_dir))


def _count_resources(data_dir: Path) -> ResourceCounts:
    gc.collect()
    own = Path("/proc/self")
    resident_pages = int((own / "statm").read_text().split()[1])
    opened = [Path(os.path.realpath(link)) for link in (own / "fd").iterdir()]
    in_database = sum(path.is_relative_to(data_dir.resolve()) for path in opened)
    return ResourceCounts(
        descriptors=len(opened) - in_database,
        database_descriptors=in_database,
        tasks=len(asyncio.all_tasks()),
        objects=len(gc.get_objects()),
        resident_mib=resident_pages * os.sysconf("SC_PAGE_SIZE") / 2**20,
    )
