from pipelines.sampling.schedule import FIRST_PAUSE  # noqa: F401 - TEMPORARY
from pipelines.sampling.schedule import GROWTH  # noqa: F401 - TEMPORARY
from pipelines.sampling.schedule import UNREAD_GROWTH  # noqa: F401 - TEMPORARY
from pipelines.sampling.schedule import UNREAD_PAUSE  # noqa: F401 - TEMPORARY
from pipelines.sampling.schedule import validation_share  # noqa: F401 - TEMPORARY
