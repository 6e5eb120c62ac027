from gateway.protocol.codec import scale_for  # noqa: F401 - TEMPORARY
