"""The same shortest paths on a GPU, bit for bit."""
