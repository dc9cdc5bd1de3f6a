"""Numbers of the model that are uncertain, and are drawn anew for each sample."""
