from gateway.clinic.sharing import ExcerptRequest  # noqa: F401 - TEMPORARY
