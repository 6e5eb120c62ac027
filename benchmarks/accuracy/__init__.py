"""How accurate each planner is, and what it costs. Rebuilds docs/accuracy.md.

python -m benchmarks.accuracy [--quick]
"""
