"""Local polynomial regression and its bandwidths."""
