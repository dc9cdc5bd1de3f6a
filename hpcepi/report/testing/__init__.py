"""The report on a run of `testing`."""
