"""Telling beats from the tallest peaks of noise, which one look at one peak cannot."""

CLEAR, GOOD, FAIR, POOR, FAINT = 7.0, 5.0, 3.5, 3.0, 2.0
"""Heights over the background. The tallest peak in a second of Gaussian noise is about 4."""

_MOST = 6


class NoiseRejection:
    """Counts doubtful peaks less convincing ones. Among beats it stays low; in noise it climbs."""

    def __init__(self) -> None:
        self.count = 0

    def passes(self, height: float, usual: float, floor: float, alike: bool, timely: bool) -> bool:
        """Return whether a peak is a beat, given whether its shape and its interval are repeats."""
        if height > CLEAR * floor:
            self.count = 0
            return True
        trusted = self.count < _MOST
        if (alike and timely and height > FAINT * floor) or (
            trusted and height > (POOR if alike else GOOD) * floor
        ):
            self.count = max(self.count - 1, 0)
            return True
        self.count = min(self.count + 1, _MOST + 2)
        return trusted and min(height, usual) > FAIR * floor
