"""Exact mean infection times, from the Markov chain whose states are the sets of people infected."""
