"""Bluetooth LE, on bleak. The gateway is the central, and each shoe or chest strap a peripheral.

central.py scans through adapter.py, asks scheduler.py which peripheral to connect next, and runs a
session for each (session.py, or straps/). A shoe's session moves packets between the radio and the
link protocol (gateway/protocol/ble) with driver.py. scan.py only lists what is nearby.
"""
