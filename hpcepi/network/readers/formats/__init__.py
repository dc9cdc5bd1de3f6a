"""Readers of the formats that are not edge lists: graphs with attributes, and matrices."""
