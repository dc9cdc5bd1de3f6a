"""Interventions: testing with tracing and quarantine, and recovery budgets in the SIS model."""
