"""Planners, plans, reconstruction from a few samples, and evaluation."""
