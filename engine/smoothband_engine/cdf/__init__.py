"""The empirical CDF: its masses, its ties, and the variance of its functionals."""
