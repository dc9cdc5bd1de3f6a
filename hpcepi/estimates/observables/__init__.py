"""The observables, which `base.py` defines. Each command lists those that it measures."""
