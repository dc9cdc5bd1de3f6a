"""Exact infection times, from the Markov chain over infected sets."""
