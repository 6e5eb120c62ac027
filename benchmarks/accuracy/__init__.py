"""How accurate each planner is, and what it costs: python -m benchmarks.accuracy [SECTION ...].

trials.py splits each foot's strides and scores one of methods.py on them. sections.py makes the
tables on accuracy from those scores, and costs.py the tables on time and memory.
"""
