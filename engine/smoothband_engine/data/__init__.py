"""Sorted rows, and what one pass over them gives: windows, kernel values and neighbours."""
