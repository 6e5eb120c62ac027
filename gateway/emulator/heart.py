from gateway.emulator.waveform import HeartPatch  # noqa: F401 - TEMPORARY
