"""The link layer that carries messages over Bluetooth LE. No I/O.

service.py defines the GATT service. endpoints.py runs the handshake, encrypts each message with
crypto.py, and sends it with fragments.py. docs/reference/shoe-protocol.md specifies all of it.
heart_rate.py is separate: it parses the standard Heart Rate Service of chest straps.
"""
