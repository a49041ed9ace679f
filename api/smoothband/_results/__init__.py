"""The schema of results, their statuses, and their intervals."""
