"""Naming faulty sensors by f + 1 disjoint estimators (Goudar's thesis, 2013, section 4.5)."""

from pipelines.faults.subsets.check import SubsetCheck, learn_subsets

__all__ = ["SubsetCheck", "learn_subsets"]
