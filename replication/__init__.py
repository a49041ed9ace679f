"""Monte Carlo studies of how often the intervals cover."""
