"""Results for people: summaries and tables. This package only reads results."""
