"""Syncing a home gateway with a central gateway. See docs/operations/scaling-out.md.

1. At home, each commit notes its new rows in an outbox. `export` builds a sync request from that.
2. `uplink` posts it to the `address`, and clears the outbox entries that the response confirms.
3. `central` receives it: `validate` decodes and checks the rows, and `replicate` stores them.
4. The response brings back remote commands, which `remote_commands` carries out at home.
"""
