from gateway.emulator.radios import Channel  # noqa: F401 - TEMPORARY
