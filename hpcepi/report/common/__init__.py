"""What the reports of all analyses share: words, tables, people and pages."""
