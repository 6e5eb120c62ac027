"""What devices and gateways send each other, and how it is encoded. No I/O.

messages.py declares each device message, codec.py turns bytes into messages and back, and topics.py
names the MQTT topics. ble/ is the link layer for Bluetooth LE, and upstream.py the sync protocol
between gateways. docs/reference/shoe-protocol.md and sensor-protocol.md specify the messages.
"""
