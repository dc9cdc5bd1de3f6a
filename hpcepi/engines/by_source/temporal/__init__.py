"""A scan of time-stamped records in their order. `reference.py` is the readable version."""
