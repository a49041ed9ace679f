"""Kernel conditional CDFs and quantiles on mixed data, and their cross-validated bandwidths."""
