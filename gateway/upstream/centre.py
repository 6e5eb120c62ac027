from gateway.upstream.central import receive  # noqa: F401 - TEMPORARY
