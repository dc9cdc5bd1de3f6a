"""The integer tables that a plan stores, from which the engines draw."""
