"""Unusual strides, such as turns and stumbles, which a sparse plan estimates worst.

On the shoe, `checks` score a stance while it is under way, and escalate it: every sensor is read
for the rest of it. `learning` fits them to a calibration. On the gateway, `rolling_baseline`
compares each finished stride with the wearer's recent ones.
"""
