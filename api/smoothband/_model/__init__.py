"""The model behind `smooth`, `density` and `quantiles`, and the one function that runs it."""
