"""The report on a run of `walk`."""
