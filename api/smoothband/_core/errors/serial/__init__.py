"""Errors with memory, in a series in time. docs/methods/noise.md gives the method."""
