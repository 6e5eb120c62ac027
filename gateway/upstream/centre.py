from gateway.upstream.central import HEARTBEAT_COMMIT_S as NOTED_S  # noqa: F401 - TEMPORARY
from gateway.upstream.central import receive  # noqa: F401 - TEMPORARY
