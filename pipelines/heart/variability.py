from pipelines.heart.report import HeartSummary as Summary  # noqa: F401 - TEMPORARY
from pipelines.heart.report import follows  # noqa: F401 - TEMPORARY
from pipelines.heart.report import measured_interval  # noqa: F401 - TEMPORARY
from pipelines.heart.report import summarise  # noqa: F401 - TEMPORARY
from pipelines.heart.report import summarise_intervals  # noqa: F401 - TEMPORARY
