"""`density`: docs/methods/adaptive.md gives the method."""
