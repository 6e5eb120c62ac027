"""Emulated Bluetooth peripherals, on bumble: a shoe (peripheral.py) and a chest strap (strap.py).

They run on a dongle or on virtual_link.py, which the gateway's own Bluetooth code can join too.
"""

from importlib.util import find_spec

from pipelines.errors import InputError

if find_spec("bumble") is None:
    raise InputError('An emulated Bluetooth shoe needs bumble: pip install ".[ble-emulator]".')
