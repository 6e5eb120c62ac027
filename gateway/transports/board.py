from gateway.transports.ble_status import BleStatusRegistry  # noqa: F401 - TEMPORARY
