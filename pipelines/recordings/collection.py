"""Several files or folders at once, where one bad file must not stop the rest."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pipelines.errors import InputError
from pipelines.gait.layout import Foot
from pipelines.recordings.files import only
from pipelines.recordings.formats import tekscan
from pipelines.recordings.recording import Recording, can_join, joined
from pipelines.recordings.tables.text import readable


class Found(NamedTuple):
    """The recording in one file or a pair of them, or why there is none."""

    paths: tuple[Path, ...]
    result: Recording | InputError

    @property
    def name(self) -> str:
        """Its path, and the name of the other file of a pair."""
        name = " + ".join([str(self.paths[0]), *(path.name for path in self.paths[1:])])
        return name.encode(errors="replace").decode()  # A path need not be valid text.


def files_in(paths: Iterable[Path]) -> list[Path]:
    """Return the files among `paths`, and those below the folders, less hidden ones and layouts."""
    files: list[Path] = []
    for path in paths:
        with readable(str(path)):
            if not path.is_dir():
                files.append(path)
                continue
            below = (one for one in sorted(path.rglob("*")) if one.is_file())
            files += [one for one in below if not _is_skipped(one.relative_to(path))]
    return list(dict.fromkeys(files))


def read_each(
    files: Sequence[Path], read: Callable[[Path], Recording], foot: Foot | None = None
) -> Iterator[Found]:
    """Yield what each file holds of `foot`, or of both. Tekscan's two files come as one."""
    for found in _paired(files, read):
        try:
            if isinstance(found.result, Recording):
                found = Found(found.paths, only(found.name, found.result, foot))
        except InputError as error:
            found = Found(found.paths, error.with_traceback(None))
        yield found


def _paired(files: Sequence[Path], read: Callable[[Path], Recording]) -> Iterator[Found]:
    waiting: dict[Path, Recording] = {}
    for path in files:
        try:
            recording = read(path)
        except InputError as error:
            yield Found((path,), error.with_traceback(None))
            continue
        if recording.format != tekscan.FORMAT:
            yield Found((path,), recording)
        elif other := next((p for p, one in waiting.items() if _are_pair(one, recording)), None):
            yield Found((other, path), joined(waiting.pop(other), recording))
        else:
            waiting[path] = recording
    yield from (Found((path,), recording) for path, recording in waiting.items())


def _is_skipped(path: Path) -> bool:
    hidden = any(part.startswith((".", "~$")) for part in path.parts)
    return hidden or path.name.endswith(".layout.json")


def _are_pair(one: Recording, other: Recording) -> bool:
    """Return whether two files began at one time, which they must state."""
    together = (one.started, one.zero_s) == (other.started, other.zero_s)
    return together and bool(one.started or one.zero_s) and can_join(one, other)
