from pipelines.sampling.pcss.goals import USUAL  # noqa: F401 - TEMPORARY
from pipelines.sampling.pcss.goals import Tuning  # noqa: F401 - TEMPORARY
