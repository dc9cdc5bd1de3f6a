"""The Markov chain over infected sets."""
