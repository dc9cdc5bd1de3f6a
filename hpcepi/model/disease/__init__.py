"""The disease: its stages, their durations, its infectiousness over time, and where outbreaks start."""
