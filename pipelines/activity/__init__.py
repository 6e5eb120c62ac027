"""Classifying activities from motion sensors, while reading as few samples as will do.

`stream` cuts a recording into windows of the sensors that `body` describes. `model` trains on
labelled windows and classifies new ones. `evaluation` replays a recording. There are two methods:
- Sample allocation (Thatte et al.): the gateway classifies each window by `gaussians`, and
  `allocation` says how many samples of each sensor the next window reads.
- Power-aware trees (Benbasat 2007): `examples`, `induction` and `pruning` make a `tree`, which the
  device runs with `evaluator`, waking a sensor only when the tree reaches it.
"""
