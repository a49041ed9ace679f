"""An additive model: its tree of results, and what can be done with that."""
