from gateway.emulator.replay import waveform_device  # noqa: F401 - TEMPORARY
