"""The public functions: each reads its options and data, builds an estimator, and runs it."""
