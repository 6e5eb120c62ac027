"""A home gateway's `outbox`, and what a central gateway keeps of its home `gateways`."""
