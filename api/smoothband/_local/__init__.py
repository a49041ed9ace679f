"""Local polynomial fits of a mean and of a CDF, which models and R-named estimators share."""
