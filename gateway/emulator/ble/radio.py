from gateway.emulator.ble.peripheral import BleRadio  # noqa: F401 - TEMPORARY
