"""The report on a run of `mit` or `exact`."""
