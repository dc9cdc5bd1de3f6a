"""Results for people: summaries, figures, pages and tables. This package only reads results."""
