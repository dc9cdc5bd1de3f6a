"""Reading contact records from a table: which columns hold people, times, weights and layers."""
