"""What each row adds to an estimate. `smoothband._core.errors` combines these scores."""
