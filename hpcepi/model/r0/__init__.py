"""The basic reproduction number of a model, and the level of transmission that gives a chosen one."""
