"""An infection that people can catch again."""
