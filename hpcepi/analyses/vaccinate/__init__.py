"""Whom to vaccinate: `hpcepi vaccinate`."""
