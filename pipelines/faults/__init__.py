"""Telling broken sensors from real changes of load, stride by stride.

At calibration, `baseline` summarises what the healthy sensors read, and `screening` looks for a
sensor that changed meanwhile. For each later stride, `detector` collects two kinds of evidence:
`symptoms` in one sensor's own signal, and a `crosscheck` of the loads against each other, which
`prescreen` makes cheap. `isolation` decides what a suspicion comes to, with `stability` to rule
out a change of gait. `subsets` is a published cross-check that can be chosen instead.

`clipping` finds sensors at the top of their range, `swap` shoes that have changed feet, and
`injection` puts faults and hot spots into recordings. The thresholds were chosen on the tuning
people: see docs/development/validation.md.
"""
