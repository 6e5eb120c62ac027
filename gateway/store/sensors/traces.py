from gateway.views.traces import latest_end  # noqa: F401 - TEMPORARY
from gateway.views.traces import trace  # noqa: F401 - TEMPORARY
