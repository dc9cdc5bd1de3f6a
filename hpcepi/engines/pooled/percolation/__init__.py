"""Outbreaks from many index cases, along the contacts that transmit. `reference.py` is the readable version."""
