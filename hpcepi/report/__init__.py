"""Summaries, figures, pages and exports of results. This package only reads results, and never changes them."""
