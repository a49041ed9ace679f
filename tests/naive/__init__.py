"""Plain NumPy statements of every method, slow and short enough to check by eye."""
