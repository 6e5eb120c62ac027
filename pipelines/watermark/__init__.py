"""Watermarking a recording (after Goudar 2013, section 7.4): whose copy it is, and what changed.

The *mark* is a robust spread-spectrum pattern. `keys` derives a recipient's secret, and `pattern`
lays its chips over each stance. `lp` moves the samples towards them, within bounds that keep the
metrics. `detection` correlates a file with the chips, without the original.

A *seal* is a fragile keyed tag in one stance's last digits (`seal`), from which `verification`
tells which strides were altered. `embedding` writes the mark and then the seals.
"""
