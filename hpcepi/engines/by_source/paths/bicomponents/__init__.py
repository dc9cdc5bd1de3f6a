"""Shortest paths on a network that is cut into its *bicomponents* (biconnected components).

Without recovery, a time is the sum of times inside the bicomponents that lie between its two people. Those share no
contact, and so no draw. So their sums over samples add, and their variances do too. A *piece* is a connected component.
"""
