"""The readers, which turn files and Python objects into `Records`."""
