"""Random walks, and measures that rank people and contacts."""
