"""Linear terms: the model y = m(x) + w'g + e. docs/methods/applied.md gives the method."""
