"""Naming faulty sensors by f + 1 disjoint estimators (Goudar's thesis, 2013, section 4.5).

1. `stepwise` picks a few sensors whose `regression` estimates another within a tolerance.
2. `augmenting` gives each sensor f + 1 such estimators that share no member, so that f faults
   leave one of them sound. It adds as few sensors to those that are read as it can.
3. `check` calls a load faulty if it lies outside the prediction bounds of all its estimators.

The parameters are f and a `Goal`. Unlike the thesis, this regresses one load for each stance, and
widens the bounds for having picked the best of many candidates from few stances.
"""

from pipelines.faults.subsets.check import SubsetCheck, learn_subsets

__all__ = ["SubsetCheck", "learn_subsets"]
