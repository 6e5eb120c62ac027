"""Bandwidth allocation: giving a scarce link to the samples that lower the error most.

`capacity` estimates what the link carries. `rate_distortion` lists each plan's thinner versions
(its *levels*), with their samples and errors. `shares` picks a level for each device within the
link budget. `network/` is separate: it plans rates for a multi-hop network from a file.
"""
