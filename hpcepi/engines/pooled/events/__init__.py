"""The engine of events. `simulate` takes parameters and an initial state, and returns a log of cases.

Everything that is measured of its outbreaks is a function of that log. Start reading at `log.py` and `kernel.py`.
"""
