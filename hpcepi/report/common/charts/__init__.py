"""What the figures of all analyses share. None of them loads a large matrix whole."""
