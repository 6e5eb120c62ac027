"""The default planner: a Gaussian prior over the whole stance, conditioned on a few readings."""
