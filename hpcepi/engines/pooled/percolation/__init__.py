"""Outbreaks from many index cases, along the contacts that transmit.

tests/references/percolation.py is the readable version.
"""
