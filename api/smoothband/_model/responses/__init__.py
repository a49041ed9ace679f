"""The kinds of response. `base` says what a kind must provide."""
