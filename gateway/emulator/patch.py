from gateway.emulator.waveform import CompressingPatch as Patch  # noqa: F401 - TEMPORARY
