"""The report on a run of `vaccinate`."""
