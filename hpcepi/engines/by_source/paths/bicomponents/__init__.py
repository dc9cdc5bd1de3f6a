"""Shortest paths on a network that is cut into its pieces, and at every person who alone joins two parts of a piece.

Without recovery, a time is the sum of times inside the *bicomponents* (biconnected components) that lie between its
two people. Those share no contact, and so no draw. So sums over samples add, and variances do too.
"""
