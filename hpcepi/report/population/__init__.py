"""Making a population, with its summary and its figure."""
