"""Rates for the nodes of a multi-hop network that detects an event (Charbiwala 2012, chapter 5).

`description` validates the network. `channel` turns it into one linear constraint per receiver.
`optimum` finds the rates with the highest signal-to-noise ratio at the sink (psi), and so the
lowest error probability. `allocation` offers that and three other objectives.
"""
