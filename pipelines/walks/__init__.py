"""From strides to what a clinician reads of a walk or a day. See docs/reference/metrics.md.

`steps` puts both feet on one time line, divides it into walks and marks the steady strides.
`summary` reduces a walk or a day to `statistic`s and a `footprint`. `limits` and `baseline` hold
the rules behind alerts. `report_view` formats a summary, with `labels` and a drawing of the `sole`.
"""
