"""Outbreaks that respect the order of time-stamped contacts. docs/temporal.md gives the rules."""
