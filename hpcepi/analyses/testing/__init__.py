"""Whom to test each day: `hpcepi testing`."""
