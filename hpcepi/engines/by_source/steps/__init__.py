"""Outbreaks run one step at a time. This is slow and simple, and serves as a check on the other engines."""
