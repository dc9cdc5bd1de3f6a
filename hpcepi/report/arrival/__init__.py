"""The report on a run of `arrival`."""
