"""The kinds of noise, one to a file. `base` says what a kind must answer."""
