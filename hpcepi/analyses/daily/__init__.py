"""`testing` and `sis`, which advance everyone a day or a step at a time."""
