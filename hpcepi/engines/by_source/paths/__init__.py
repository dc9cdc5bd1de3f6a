"""Shortest paths under sampled delays, from 128 sources at once. `reference.py` is the readable version."""
