"""The REST API. Bodies are msgspec structs, the same ones that the gateway works with.

1. `server` accepts a connection, and `middleware` finds the token's principal and applies limits.
2. `audit` records the request, and `app` routes it. Each other file is one resource, such as
   `strides`, `devices` or `patients`.
3. `access` checks the role, and `dependencies` gives a route the parts of the gateway it uses.
   `paging` and `bodies` read the rest of the request.
4. The route reads through `gateway.views`, or commits through the database or a service.
5. `problems` turns any error into a response. `openapi` documents the bodies.
"""
