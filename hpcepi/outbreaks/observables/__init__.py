"""What is measured on sampled outbreaks. `measuring.py` lists the observables, and `base.py` says what one is."""
