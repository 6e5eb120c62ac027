from gateway.views.pulse import minutes  # noqa: F401 - TEMPORARY
