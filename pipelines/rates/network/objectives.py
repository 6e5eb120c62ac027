from pipelines.rates.network.allocation import OBJECTIVES  # noqa: F401 - TEMPORARY
