from benchmarks.tables import table  # noqa: F401 - TEMPORARY
