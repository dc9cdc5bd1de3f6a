"""Scenarios: how their changes are read, and what those changes come to on a network."""
