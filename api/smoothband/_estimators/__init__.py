"""The statistics: a folder for each estimator, and the theory that they share."""
