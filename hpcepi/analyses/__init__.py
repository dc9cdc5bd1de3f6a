"""The commands, as jobs. Those that sample outbreaks are presets of the one job in `sampling.py`."""
