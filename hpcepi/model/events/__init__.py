"""From a model and its scenarios to what the engine of events takes. `event_draws.py` defines that."""
