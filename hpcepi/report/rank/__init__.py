"""The report on a run of `rank`."""
