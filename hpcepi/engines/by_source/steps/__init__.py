"""Outbreaks run one step at a time. It is slow and plain, and a check on the other engines."""
