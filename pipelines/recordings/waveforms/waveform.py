"""One channel of a waveform, and what its readers share."""

from dataclasses import dataclass
from pathlib import Path

from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.signal_quality import Limits

MAX_SAMPLES = 50_000_000


@dataclass(frozen=True)
class Waveform:
    """Evenly spaced samples in their physical unit, with NaN in the gaps."""

    values: Floats
    rate_hz: float
    unit: str
    """Empty if the file does not say."""
    name: str
    """The channel's."""
    start_s: float = 0.0
    rails: tuple[float, float] | None = None
    """The lowest and highest value of the converter, if the file states them."""
    step: float = 0.0
    """The converter's smallest step, or 0 if it is not known."""
    notes: tuple[str, ...] = ()
    """What was mended or left out."""
    files: tuple[Path, ...] = ()
    """Those that the record consists of."""

    @property
    def limits(self) -> Limits:
        """What `find_troubles` needs to know."""
        return Limits(self.rate_hz, self.step, self.rails)


def pick_channel(path: Path, names: list[str], channel: str | int | None) -> int:
    if not names:
        raise InputError(f"{path}: there is no channel of values.")
    if channel is None:
        return 0
    folded = [name.casefold() for name in names]
    if isinstance(channel, str) and channel.casefold() in folded:
        return names.index(channel) if channel in names else folded.index(channel.casefold())
    if str(channel) in (numbers := [str(at) for at in range(len(names))]):
        return int(channel)
    choices = ", ".join([name or at for name, at in zip(names, numbers, strict=True)][:20])
    raise InputError(f"{path} has no channel {channel!r}. Give one of {choices}.")


def check_size(path: Path, samples: float, hint: str = "Split it.") -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{path}: {samples:,.0f} samples, over the limit of {MAX_SAMPLES:,}. {hint}"
        )
