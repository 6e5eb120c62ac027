from pipelines.rates.shares import demand_of as wants_of  # noqa: F401 - TEMPORARY
from pipelines.rates.shares import worker_share_of as portion_of  # noqa: F401 - TEMPORARY
