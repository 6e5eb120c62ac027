from gateway.store.selects import Listing  # noqa: F401 - TEMPORARY
from gateway.views.paging import Paging  # noqa: F401 - TEMPORARY
from gateway.views.paging import every  # noqa: F401 - TEMPORARY
