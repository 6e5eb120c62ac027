from pipelines.rates.network.optimum import error_probability  # noqa: F401 - TEMPORARY
