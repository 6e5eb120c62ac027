from gateway.control.sequence import unused_after  # noqa: F401 - TEMPORARY
