"""Kernel smoothing with confidence intervals that hold."""
