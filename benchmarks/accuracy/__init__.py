"""How accurate each planner is, and what it costs. Writes the tables of docs/accuracy.md.

python -m benchmarks.accuracy [SECTION ...] [--quick] [--write]
"""
