"""Run an estimator over groups and chunks of the grid."""
