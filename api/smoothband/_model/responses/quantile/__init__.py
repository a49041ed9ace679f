"""`quantiles`: docs/methods/quantiles.md gives the method."""
