"""Unusual steps: checks for the shoe, and a norm for the gateway."""
