"""The basics of gait, which every other package builds on.

`layout` describes an insole, and `insoles` holds the built-in ones. `stances` cuts a foot's load
into stances. `metrics` measures one stance from its *field*: its readings, shape (frames, sensors).
`stride` is the record of the results. `walker` makes synthetic stances.
"""
