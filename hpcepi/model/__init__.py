"""The one description of an outbreak: a disease, a seeding, interventions, and the `Study` that holds them."""
