"""From whatever users pass to clean float64 columns."""
