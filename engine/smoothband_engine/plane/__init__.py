"""Sums over rectangles of the plane, under a product of two kernels."""
