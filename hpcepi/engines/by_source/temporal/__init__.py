"""Outbreaks on time-stamped contacts, by a scan of the records. tests/references/temporal.py is a readable version."""
