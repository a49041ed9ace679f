"""`smooth` with a family: probabilities and rates. docs/methods/families.md gives the method."""
