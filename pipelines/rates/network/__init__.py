"""Rates for the nodes of a multi-hop network that detects an event (Charbiwala 2012, chapter 5)."""
