"""A mean on which wild values of y have no pull."""
