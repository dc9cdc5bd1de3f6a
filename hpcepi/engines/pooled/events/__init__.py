"""Outbreaks that react or reinfect, followed one event at a time. `reference.py` is the readable version."""
