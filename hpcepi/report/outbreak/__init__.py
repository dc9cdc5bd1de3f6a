"""The report on a run of `outbreak`."""
