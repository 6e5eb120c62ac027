from pipelines.recordings.analysis import Inspection  # noqa: F401 - TEMPORARY
from pipelines.recordings.analysis import remarks_on  # noqa: F401 - TEMPORARY
from pipelines.recordings.analysis import inspect_recording as survey  # noqa: F401 - TEMPORARY
