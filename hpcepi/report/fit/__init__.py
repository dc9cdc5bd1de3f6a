"""The report on a run of `fit`."""
