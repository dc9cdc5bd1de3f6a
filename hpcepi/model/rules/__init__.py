"""The rules that the engine of events follows while an outbreak runs."""
