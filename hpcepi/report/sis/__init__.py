"""The report on a run of `sis`."""
