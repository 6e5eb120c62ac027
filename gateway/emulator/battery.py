from gateway.emulator.shoe import Battery  # noqa: F401 - TEMPORARY
