"""A reader for each format. Each returns `contents.Contents`, or nothing for another format.

`tekscan` and `xsensor` read `grid`s of cells. `vendors` recognises the makers' tables and `generic`
any other, with `columns` and `units` to interpret a header. `tabular` then reads the table.
"""
