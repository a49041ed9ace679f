"""The kinds of errors, one to a file. `base` says what a kind must answer."""
