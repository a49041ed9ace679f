"""`quantiles`: docs/methods/quantile-curves.md gives the method."""
