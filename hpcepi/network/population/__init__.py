"""Synthetic towns, from a country's tables of ages, homes and contacts."""
