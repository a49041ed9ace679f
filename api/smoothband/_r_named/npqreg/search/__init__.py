"""Bandwidths and degrees by cross-validation."""
