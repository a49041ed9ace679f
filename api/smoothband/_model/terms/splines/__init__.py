"""Smooth controls: cubic splines whose knots follow the data."""
