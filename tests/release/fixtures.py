"""The folder of fixtures that a release wrote: saving it, and opening it with today's code."""

import io
import json
import lzma
import tarfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import msgspec

from tests.release.devices import END_S
from tests.release.emulation import Emulated, bearing, running

PART_BYTES = 384 << 10


@dataclass(frozen=True)
class Release:
    """Each fixture is compressed with xz, and cut into numbered parts if it is large."""

    folder: Path

    def save(self, name, content):
        packed = lzma.compress(content, preset=9 | lzma.PRESET_EXTREME)
        parts = [packed[at : at + PART_BYTES] for at in range(0, len(packed), PART_BYTES)]
        for number, part in enumerate(parts):
            suffix = f".{number:02}" if len(parts) > 1 else ""
            (self.folder / f"{name}.xz{suffix}").write_bytes(part)

    def load(self, name):
        parts = sorted(self.folder.glob(f"{name}.xz*"))
        return lzma.decompress(b"".join(part.read_bytes() for part in parts))

    def json(self, name):
        return json.loads(self.load(f"{name}.json"))

    @property
    def manifest(self):
        """The tokens in plain, which open nothing but these fixtures, and each device's count."""
        return json.loads((self.folder / "manifest.json").read_text())

    @property
    def dispatches(self):
        """The bodies that a home posted to its centre, in order."""
        return msgspec.msgpack.decode(self.load("dispatches.msgpack"))

    def unpack(self, folder):
        """Put the data folder there, as the release left it."""
        folder.mkdir(parents=True, exist_ok=True)
        with tarfile.open(fileobj=io.BytesIO(self.load("data.tar"))) as archive:
            for member in archive:
                (folder / member.name).write_bytes(archive.extractfile(member).read())
        return folder

    @contextmanager
    def running(self, folder, later_s=0.0, **settings):
        """Yield today's gateway on an unpacked folder, so long after the release's stopped."""
        with running(folder, END_S + later_s, token=None, **settings) as gateway:
            gateway.http.headers.update(bearing(self.manifest["admin_token"]))
            yield gateway

    def resume(self, gateway, device):
        """Return one of `devices.py` as the release left it, ready for its next reading."""
        kept = self.manifest["devices"][device.id]
        heard = self.json("heard")[device.id]
        return Emulated.resumed(device, gateway, kept["token"], kept["readings"], heard)


RELEASES = [Release(one.parent) for one in sorted(Path(__file__).parent.glob("*/manifest.json"))]
FIRST_RELEASE = Release(Path(__file__).parent / "10bd054")
