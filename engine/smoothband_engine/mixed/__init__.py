"""Loops of the kernel conditional CDF on mixed data, whose weights no tree can sum."""
