from pipelines.walks.summary import RecordedWalk  # noqa: F401 - TEMPORARY
from pipelines.walks.summary import walks_of  # noqa: F401 - TEMPORARY
