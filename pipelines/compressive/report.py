from pipelines.compressive.replay import ReplayReport  # noqa: F401 - TEMPORARY
from pipelines.compressive.replay import replay_report  # noqa: F401 - TEMPORARY
