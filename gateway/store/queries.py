from gateway.views.queries import BUDGET  # noqa: F401 - TEMPORARY
from gateway.views.queries import Queries  # noqa: F401 - TEMPORARY
from gateway.views.queries import budget_of  # noqa: F401 - TEMPORARY
