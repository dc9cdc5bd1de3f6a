"""Infection times under the SI model."""
