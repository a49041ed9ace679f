"""Bandwidths: given, or found by the ladder and its probes; and the constants behind selectors."""
