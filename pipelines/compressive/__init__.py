"""Compressed sampling of waveforms, after Charbiwala (2012), chapters 3, 4, 6 and 7.

A device multiplies each window by a seeded matrix (`matrices`), and spreads the measurements over
`packets`. The gateway corrects each channel's gain, and `model` recovers the window from those
that arrived: by basis `pursuit` weighted with `supports`, or by our own `prior` (the default).
`rate_control` sets the number of measurements, and `tones` detects a known tone without recovery.
`link` and `replay` simulate all this on a recording.
"""
