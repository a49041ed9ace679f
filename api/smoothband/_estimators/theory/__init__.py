"""Kernel constants and the normal reference, which the selectors share."""
