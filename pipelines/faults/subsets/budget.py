from pipelines.faults.subsets.augmenting import fit_within  # noqa: F401 - TEMPORARY
