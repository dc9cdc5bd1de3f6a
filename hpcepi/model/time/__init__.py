"""The model on time-stamped contacts. docs/temporal.md gives the rules."""
