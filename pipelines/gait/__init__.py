"""Insole layouts, stance detection, the metrics of a stance, and a synthetic walker."""
