from pipelines.compressive.link import lost_packets  # noqa: F401 - TEMPORARY
