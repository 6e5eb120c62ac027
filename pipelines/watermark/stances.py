from pipelines.watermark.pattern import stance_frames  # noqa: F401 - TEMPORARY
