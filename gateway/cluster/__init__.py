"""Running alone on SQLite, or as one of several workers that share PostgreSQL.

`membership` declares all that differs between the two, and implements it for a gateway that runs
alone. `worker` implements it for a cluster: a heartbeat shows which workers are alive, and one of
them leads. `leases` keeps two workers from changing one device at once, `routing` divides the
broker's topics among them, and `key_sync` keeps their tokens alike.
"""
