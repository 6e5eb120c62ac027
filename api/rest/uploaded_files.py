"""What the routes that take a file share: receiving it, reading options, and stopping early."""

import asyncio
import re
import tempfile
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, TypeVar

from fastapi import Depends, Query, Request
from starlette.requests import ClientDisconnect

from api.rest.bodies import read_chunks
from gateway.errors import TooFastError, UnavailableError
from pipelines.calibration import curve_file
from pipelines.errors import InputError
from pipelines.gait.curves import Curve
from pipelines.gait.insoles import built_in
from pipelines.gait.layout import Foot
from pipelines.recordings.files import MAX_LAYOUT_BYTES, parse_layout
from pipelines.recordings.formats.contents import Hints
from pipelines.recordings.long_files import WHOLE_VALUES, read_parts
from pipelines.recordings.options import hints_from
from pipelines.recordings.parts import RecordingParts
from pipelines.recordings.scratch import scratch_folder
from pipelines.recordings.tables.text import decoded

Result = TypeVar("Result")

MAX_UPLOAD_BYTES = 256 << 20
MOST_UPLOADS = 8

_FLAG = re.compile(r"--(layout|rate-hz|foot|unit|columns|invert|curve)\b")
_NO_MEMORY = "The gateway ran out of memory on this file, and stored nothing of it."


@dataclass
class ReadingOptions:
    """The query parameters of every route that reads a recording."""

    layout: Annotated[str | None, Query(description="A built-in one")] = None
    rate_hz: float | None = None
    foot: Foot | None = None
    unit: str | None = None
    columns: Annotated[
        str | None, Query(description="The sensors' columns in order: names, or numbers from 1")
    ] = None
    invert: Annotated[bool | None, Query(description="Whether readings fall under load")] = None
    curve: Annotated[
        str | None,
        Query(description="As JSON: [[count, value], ...] for all sensors, or a list for each"),
    ] = None
    curve_bytes: Annotated[
        int,
        Query(
            ge=0,
            le=curve_file.MAX_FILE_BYTES,
            description="For a curve too long for a URL: so many bytes of it precede the file",
        ),
    ] = 0
    layout_bytes: Annotated[
        int,
        Query(
            ge=0,
            le=MAX_LAYOUT_BYTES,
            description="For one's own layout: so many bytes of it precede the file, after a curve",
        ),
    ] = 0

    def hints(self, head: bytes) -> Hints:
        """`head` is what precedes the file. Without it, this only checks the other options."""
        for name in ("curve", "layout"):
            if getattr(self, name) and getattr(self, f"{name}_bytes"):
                raise InputError(f"Give `{name}` or `{name}_bytes`, but not both.")
        curve, own = head[: self.curve_bytes] or self.curve, head[self.curve_bytes :]
        layout = built_in(self.layout) if self.layout else None
        return hints_from(
            layout=parse_layout("The layout", decoded("The layout", own)) if own else layout,
            rate_hz=self.rate_hz,
            foot=self.foot,
            unit=self.unit,
            columns=self.columns,
            invert=self.invert,
            curve=None if curve is None else Curve.from_json(curve),
        )


async def _checked(options: Annotated[ReadingOptions, Depends()]) -> ReadingOptions:
    try:
        options.hints(b"")
    except InputError as error:
        raise InputError(flags_as_parameters(str(error))) from error
    return options


ReadingOptionsDep = Annotated[ReadingOptions, Depends(_checked)]


@dataclass(frozen=True)
class UploadedFile:
    """A request's body as a private file, less the `head` that belongs to the `options`."""

    path: Path
    options: ReadingOptions
    head: bytes
    abandoned: threading.Event = field(default_factory=threading.Event)
    """Set once the client has left."""

    def checkpoint(self, _share: float = 0.0) -> None:
        """Stop the work on the file, from any thread, if nobody waits for it any more."""
        if self.abandoned.is_set():
            raise ClientDisconnect

    async def read(
        self, name: str, use: Callable[[RecordingParts], Result], whole_values: int = WHOLE_VALUES
    ) -> Result:
        """Return what `use` makes of the recording, in a thread. Errors call it `name`."""

        def work() -> Result:
            try:
                hints = self.options.hints(self.head)
                with read_parts(
                    self.path, hints, name, self.checkpoint, whole_values=whole_values
                ) as parts:
                    return use(parts)
            except InputError as error:
                raise InputError(flags_as_parameters(str(error))) from error

        return await asyncio.to_thread(work)


@asynccontextmanager
async def uploaded_file(request: Request) -> AsyncIterator[Path]:
    """Yield the body as a file, which is gone afterwards."""
    async with uploaded_recording(request, ReadingOptions()) as file:
        yield file.path


@asynccontextmanager
async def uploaded_recording(
    request: Request, options: ReadingOptions
) -> AsyncIterator[UploadedFile]:
    """Do the same for a body that is to be read as a recording."""
    slots: asyncio.Semaphore = request.app.state.uploads
    if slots.locked():
        raise TooFastError(f"{MOST_UPLOADS} uploads are under way already.")
    async with slots:
        try:
            with tempfile.TemporaryDirectory(
                prefix="solebase-upload-", dir=scratch_folder(), ignore_cleanup_errors=True
            ) as folder:
                file = await _received(request, options, Path(folder, "body"))
                watching = asyncio.create_task(_watch(request, file))
                try:
                    yield file
                finally:
                    file.abandoned.set()  # A thread may still be at it, if the gateway is stopping.
                    watching.cancel()
        except OSError as error:
            raise UnavailableError(f"The upload cannot be kept: {error.strerror}.") from error
        except MemoryError:
            raise UnavailableError(_NO_MEMORY) from None


async def _received(request: Request, options: ReadingOptions, path: Path) -> UploadedFile:
    """The file is closed before it is read, since Windows may refuse to open it twice."""
    head, head_bytes = bytearray(), options.curve_bytes + options.layout_bytes
    with path.open("wb") as file:
        async for chunk in read_chunks(request, MAX_UPLOAD_BYTES):
            wanted = head_bytes - len(head)
            head += chunk[:wanted]
            await asyncio.to_thread(file.write, chunk[wanted:])
    return UploadedFile(path, options, bytes(head))


async def _watch(request: Request, file: UploadedFile) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
    file.abandoned.set()


def flags_as_parameters(message: str) -> str:
    """Reword a file reader's error, which names the command line's flags."""
    message = message.replace("--no-invert", "`invert=false`")
    return _FLAG.sub(lambda flag: f"`{flag[1].replace('-', '_')}`", message)
