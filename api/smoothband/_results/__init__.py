"""The Dataset that every estimator returns, and what can be done with it."""
