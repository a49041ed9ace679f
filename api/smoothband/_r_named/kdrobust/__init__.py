"""The kernel density at interior points, and its bandwidths."""
