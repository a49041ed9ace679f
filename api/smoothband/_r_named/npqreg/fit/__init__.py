"""CDFs and quantiles at many points, with their errors."""
