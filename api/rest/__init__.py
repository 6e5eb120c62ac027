"""The REST API. Bodies are msgspec structs, the same ones that the gateway works with."""
