"""Exact sums over any window, from a tree."""
