from gateway.control.kinds import changed  # noqa: F401 - TEMPORARY
