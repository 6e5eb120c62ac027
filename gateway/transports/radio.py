from gateway.transports.ble_status import Problem  # noqa: F401 - TEMPORARY
from gateway.transports.ble_status import RadioState  # noqa: F401 - TEMPORARY
from gateway.transports.ble_status import Share  # noqa: F401 - TEMPORARY
