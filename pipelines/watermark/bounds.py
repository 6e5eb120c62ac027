from pipelines.watermark.lp import largest_change  # noqa: F401 - TEMPORARY
