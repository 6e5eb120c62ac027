from gateway.maintenance.process import limit_arenas as share  # noqa: F401 - TEMPORARY
from gateway.maintenance.process import tune_gc as settle  # noqa: F401 - TEMPORARY
