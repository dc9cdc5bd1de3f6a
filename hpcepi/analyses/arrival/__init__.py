"""Arrival times between cities: effective distances, and the metapopulation model that they predict."""
