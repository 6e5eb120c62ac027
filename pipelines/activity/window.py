from pipelines.activity.body import Window  # noqa: F401 - TEMPORARY
