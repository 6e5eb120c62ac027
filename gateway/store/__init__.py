"""The database, SQLite or PostgreSQL: its tables, and the one writer that fills them.

1. `database` (SQLite) or `postgres` opens it, and runs the `migrations` up to `schema`.
2. `writer` turns a controller's outcome into rows, with values packed by `rows`.
3. `write_batch` gathers them, and commits them through `bulk` with their entries in the `feed`.
4. `history` lets a controller read its own past. Other readers build on `selects`.

`clinic` holds patients, walks and alerts, and `upstream` what home and central gateways sync.
`files`, `integrity`, `verify`, `transfer` and `retention` serve maintenance. Response bodies, and
whatever is rebuilt with a model, are a layer up, in `gateway.views`.
"""
