"""The controller of an insole: it calibrates, sends a plan, and turns stances into strides.

`state` has the phases and their transitions. A stance then goes this way:

1. `controller` receives it, and `stance_reader` calls each of the following in order.
2. `checks` looks for a faulty sensor or a change of load, with `quality` and `load_changes`.
3. `estimator` makes its stride, with the wearer's `model` for what was not read.
4. A full stance may join the `calibration`, or measure the plan's error (`validation`).
5. `policy` says which plan fits the link and the battery (`budget`, `costs`) and the shoe's buffer
   (`plan_size`). `commander` sends it and asks for full strides. `reconciler` keeps the shoe on it.

A stance that the shoe left unread gives only its times, and skips steps 2 and 4.

`training` turns a calibration into a model. `full_request` counts the strides that a person asked
for. A person's `verdicts` lead to `amendments` of stored strides. `profiles` keeps a model for
each activity, and `aiming` the limits and sites that plans are aimed at.
Each part changes only its own piece of the state, and returns its results.
"""
