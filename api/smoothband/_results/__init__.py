"""The schema of results, and their statuses."""
