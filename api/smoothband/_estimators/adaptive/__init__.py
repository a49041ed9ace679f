"""Adaptive bandwidths: widen each window until the data bend in it, then step back."""
