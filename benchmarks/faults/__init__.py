"""Broken sensors, real changes of load and bad starts, through the real controller."""
