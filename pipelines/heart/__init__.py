"""Duty-cycled ECG: a sensor that sleeps between beats (Charbiwala 2012, chapter 2).

On the device, `sensor` takes these steps for each beat:
1. Wake shortly before ω times the predicted interval has passed (`wake_policy`, `front_end`).
2. Filter the samples (`trace`) until a QRS complex is found (`detector`, `peaks`).
3. Send a `report`, and sleep. If the wait was long enough to hide a beat, report a guessed one.

On the gateway, `duty_cycle` sets the tolerance ω from those reports. `replay` runs both on a
recording, and `synthetic` makes ECGs with known beats.

Departures: the prediction uses nine intervals, not the last. ω is fitted to the wearer, not fixed.
Some intervals are watched whole, since a beat with no pause after it is otherwise never noticed.
"""
